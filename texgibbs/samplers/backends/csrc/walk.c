/* The order of visits, the draw, and the threads. */
#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "field.h"

typedef struct {
    const Field *field;
    const int32_t *rows;
    ptrdiff_t tasks, reach; /* rows less than `reach` apart may share a window */
    ptrdiff_t *turn;        /* each row's position in `rows`, or -1 */
    atomic_uchar *done;     /* (chains, height) */
    atomic_ptrdiff_t next;
} Schedule;

typedef struct {
    Schedule *schedule;
    int32_t **starts;
    ptrdiff_t *ends; /* for each filter, the column up to which its rows are unrolled */
    pthread_t thread;
} Worker;

static inline ptrdiff_t wrap(ptrdiff_t i, ptrdiff_t n) { return i < 0 ? i + n : i >= n ? i - n : i; }

static int32_t *row_of(const Field *field, ptrdiff_t chain, ptrdiff_t plane, ptrdiff_t y) {
    ptrdiff_t row = (chain * field->planes + plane) * field->height + wrap(y, field->height);
    return field->responses + row * field->stride + field->margin;
}

/* Copies columns in all the rows of responses that a filter touches from image row y. */
static void copy_columns(const Field *field, const Layout *layout, ptrdiff_t chain, ptrdiff_t y,
                         ptrdiff_t from, ptrdiff_t to, ptrdiff_t count) {
    for (int part = 0; count > 0 && part < layout->parts; part++)
        for (int i = 0; i < layout->height; i++) {
            int32_t *row = row_of(field, chain, layout->plane + part, y + layout->top + i);
            memcpy(row + to, row + from, (size_t)count * sizeof *row);
        }
}

/* The torus is unrolled as the walk goes: columns that a window has left behind are copied to where
 * it will meet them again, so windows are always contiguous. Returns the next x that needs this. */
static ptrdiff_t unroll(const Worker *worker, ptrdiff_t chain, ptrdiff_t y, ptrdiff_t x) {
    const Field *field = worker->schedule->field;
    ptrdiff_t next = field->width;
    for (int k = 0; k < field->filter_count; k++) {
        const Layout *layout = &field->filters[k].layout;
        ptrdiff_t right = layout->left + layout->width, *end = worker->ends + k;
        if (x + right > *end) {
            ptrdiff_t passed = x < layout->width - 1 ? x : layout->width - 1;
            ptrdiff_t until = field->width + layout->left + passed;
            copy_columns(field, layout, chain, y, *end - field->width, *end, until - *end);
            *end = until;
        }
        if (*end - right + 1 < next) next = *end - right + 1;
    }
    return next;
}

static void begin_row(const Worker *worker, ptrdiff_t chain, ptrdiff_t y) {
    const Field *field = worker->schedule->field;
    for (int k = 0; k < field->filter_count; k++) {
        const Layout *layout = &field->filters[k].layout;
        ptrdiff_t run = field->filters[k].first_run;
        for (int part = 0; part < layout->parts; part++)
            for (int i = 0; i < layout->runs; i++, run++) {
                ptrdiff_t row = y + layout->top + field->runs[2 * run];
                worker->starts[run] = row_of(field, chain, layout->plane + part, row) + layout->left +
                                      field->runs[2 * run + 1];
            }
        worker->ends[k] = field->width + layout->left;
        copy_columns(field, layout, chain, y, worker->ends[k], layout->left, -layout->left);
    }
}

static void end_row(const Worker *worker, ptrdiff_t chain, ptrdiff_t y) {
    const Field *field = worker->schedule->field;
    for (int k = 0; k < field->filter_count; k++)
        copy_columns(field, &field->filters[k].layout, chain, y, field->width, 0,
                     worker->ends[k] - field->width);
}

static int draw(const int64_t *energies, int levels, double unit, float uniform) {
    float cumulative[MOST_LEVELS], total = 0;
    int64_t least = energies[0];
    for (int g = 1; g < levels; g++) least = energies[g] < least ? energies[g] : least;
    for (int g = 0; g < levels; g++) {
        double excess = (double)(energies[g] - least) * unit;
        /* Beyond this a level is rarer than a 24-bit uniform number can tell. */
        cumulative[g] = total += excess < 24 ? expf((float)-excess) : 0;
    }
    int level = 0;
    for (int g = 0; g < levels - 1; g++) level += cumulative[g] <= uniform * total;
    return level;
}

static void visit_row(const Worker *worker, ptrdiff_t chain, ptrdiff_t y) {
    const Field *field = worker->schedule->field;
    const Arithmetic *arithmetic = &portable_arithmetic;
#ifdef TEXGIBBS_AVX2
    if (field->avx2) arithmetic = &avx2_arithmetic;
#endif
    int64_t energies[MOST_LEVELS];
    begin_row(worker, chain, y);
    for (ptrdiff_t x = 0, next = 0; x < field->width; x++) {
        if (x == next) next = unroll(worker, chain, y, x);
        ptrdiff_t site = (chain * field->height + y) * field->width + x;
        if (field->uniforms && !field->free[site]) continue;
        int old = field->images[site];
        arithmetic->weigh(field, worker->starts, x, (Changes){-old, 1, field->levels}, energies);
        for (int g = 0; field->energies && g < field->levels; g++)
            field->energies[site * field->levels + g] =
                (double)(energies[g] - energies[0]) * field->unit;
        if (!field->uniforms) continue;
        int level = draw(energies, field->levels, field->unit, field->uniforms[site]);
        if (level != old) arithmetic->update(field, worker->starts, x, level - old);
        field->images[site] = (uint8_t)level;
    }
    end_row(worker, chain, y);
}

/* Rows are handed out in order, and each waits for the earlier rows within its reach. So the result
 * is that of one thread, and the earliest unfinished row can always proceed. */
static void *work(void *argument) {
    const Worker *worker = argument;
    Schedule *schedule = worker->schedule;
    const ptrdiff_t chains = schedule->field->chains, height = schedule->field->height;
    for (ptrdiff_t task; (task = atomic_fetch_add(&schedule->next, 1)) < schedule->tasks;) {
        ptrdiff_t chain = task % chains, turn = task / chains, y = schedule->rows[turn];
        atomic_uchar *done = schedule->done + chain * height;
        for (ptrdiff_t dy = 1 - schedule->reach; dy < schedule->reach; dy++) {
            ptrdiff_t other = wrap(y + dy, height);
            if (schedule->turn[other] >= 0 && schedule->turn[other] < turn)
                while (!atomic_load_explicit(done + other, memory_order_acquire)) sched_yield();
        }
        visit_row(worker, chain, y);
        atomic_store_explicit(done + y, 1, memory_order_release);
    }
    return NULL;
}

int walk_rows(const Field *field, const int32_t *rows, ptrdiff_t count, int threads) {
    Schedule schedule = {.field = field, .rows = rows, .tasks = count * field->chains, .reach = 1};
    for (int k = 0; k < field->filter_count; k++)
        if (field->filters[k].layout.height > schedule.reach)
            schedule.reach = field->filters[k].layout.height;
    ptrdiff_t useful = field->chains * (field->height / schedule.reach);
    if (threads > useful) threads = (int)useful;

    schedule.turn = malloc((size_t)field->height * sizeof *schedule.turn);
    schedule.done = calloc((size_t)(field->chains * field->height), sizeof *schedule.done);
    Worker *workers = calloc((size_t)threads, sizeof *workers);
    int ok = schedule.turn && schedule.done && workers;
    for (int t = 0; ok && t < threads; t++) {
        workers[t].schedule = &schedule;
        workers[t].starts = malloc(((size_t)field->run_count + 1) * sizeof(int32_t *));
        workers[t].ends = malloc(((size_t)field->filter_count + 1) * sizeof(ptrdiff_t));
        ok = workers[t].starts && workers[t].ends;
    }
    if (ok) {
        for (ptrdiff_t y = 0; y < field->height; y++) schedule.turn[y] = -1;
        for (ptrdiff_t turn = 0; turn < count; turn++) schedule.turn[rows[turn]] = turn;
        int started = 1; /* a thread that cannot start leaves its share to the others */
        while (started < threads &&
               !pthread_create(&workers[started].thread, NULL, work, workers + started))
            started++;
        work(workers);
        for (int t = 1; t < started; t++) pthread_join(workers[t].thread, NULL);
    }
    for (int t = 0; workers && t < threads; t++) {
        free(workers[t].starts);
        free(workers[t].ends);
    }
    free(workers);
    free(schedule.done);
    free(schedule.turn);
    return ok;
}
