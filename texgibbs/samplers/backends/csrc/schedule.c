/* The threads. Rows are handed out in order, and each waits for the earlier rows within its reach.
 * So the result is that of one thread, and the earliest unfinished row can always proceed. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "field.h"

typedef struct {
    const Lattice *lattice;
    const Visitor *visitor;
    ptrdiff_t *turn;    /* each row's position in the order, or -1 */
    atomic_uchar *done; /* (chains, height) */
    atomic_ptrdiff_t next;
} Schedule;

typedef struct {
    Schedule *schedule;
    void *scratch;
    pthread_t thread;
} Worker;

static void *work(void *argument) {
    const Worker *worker = argument;
    Schedule *schedule = worker->schedule;
    const Lattice *lattice = schedule->lattice;
    const ptrdiff_t chains = lattice->chains, height = lattice->height;
    const ptrdiff_t reach = schedule->visitor->reach, tasks = chains * lattice->row_count;
    for (ptrdiff_t task; (task = atomic_fetch_add(&schedule->next, 1)) < tasks;) {
        ptrdiff_t chain = task % chains, turn = task / chains, y = lattice->rows[turn];
        atomic_uchar *done = schedule->done + chain * height;
        for (ptrdiff_t dy = 1 - reach; dy < reach; dy++) {
            ptrdiff_t other = wrap(y + dy, height);
            if (schedule->turn[other] >= 0 && schedule->turn[other] < turn)
                while (!atomic_load_explicit(done + other, memory_order_acquire)) sched_yield();
        }
        schedule->visitor->visit(schedule->visitor->field, worker->scratch, chain, y);
        atomic_store_explicit(done + y, 1, memory_order_release);
    }
    return NULL;
}

int visit_rows(const Lattice *lattice, const Visitor *visitor) {
    Schedule schedule = {.lattice = lattice, .visitor = visitor};
    ptrdiff_t useful = lattice->chains * (lattice->height / visitor->reach);
    int threads = lattice->threads > useful ? (int)useful : lattice->threads;

    schedule.turn = malloc((size_t)lattice->height * sizeof *schedule.turn);
    schedule.done = calloc((size_t)(lattice->chains * lattice->height), sizeof *schedule.done);
    Worker *workers = calloc((size_t)threads, sizeof *workers);
    int ok = schedule.turn && schedule.done && workers;
    for (int t = 0; ok && t < threads; t++) {
        workers[t].schedule = &schedule;
        /* The extra cache line keeps neighbouring threads' scratch apart. */
        ok = (workers[t].scratch = malloc(visitor->scratch_bytes + 64)) != NULL;
    }
    if (ok) {
        for (ptrdiff_t y = 0; y < lattice->height; y++) schedule.turn[y] = -1;
        for (ptrdiff_t turn = 0; turn < lattice->row_count; turn++)
            schedule.turn[lattice->rows[turn]] = turn;
        int started = 1; /* a thread that cannot start leaves its share to the others */
        while (started < threads &&
               !pthread_create(&workers[started].thread, NULL, work, workers + started))
            started++;
        work(workers);
        for (int t = 1; t < started; t++) pthread_join(workers[t].thread, NULL);
    }
    for (int t = 0; workers && t < threads; t++) free(workers[t].scratch);
    free(workers);
    free(schedule.done);
    free(schedule.turn);
    return ok;
}
