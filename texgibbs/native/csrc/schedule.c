/* The threads. Rows are handed out in order, and each waits for the earlier rows within its reach.
 * So the result is that of one thread, and the earliest unfinished row can always proceed. A thread
 * that waits goes to sleep, since on a shared machine the one it waits for may need its core. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "field.h"

typedef struct {
    const Lattice *lattice;
    const Visitor *visitor;
    ptrdiff_t reach;
    ptrdiff_t *turn;    /* each row's position in the order, or -1 */
    atomic_uchar *done, *taken; /* (chains, height) */
    atomic_ptrdiff_t next;
    atomic_int sleepers;
    pthread_mutex_t lock;
    pthread_cond_t progress;
} Schedule;

typedef struct {
    Schedule *schedule;
    void *scratch;
    pthread_t thread;
} Worker;

enum { LOOKS = 4000 }; /* before a thread sleeps; they take less time than waking it would */

static void wait_for(Schedule *schedule, atomic_uchar *done) {
    for (int look = 0; look < LOOKS; look++)
        if (atomic_load(done)) return;
    pthread_mutex_lock(&schedule->lock);
    atomic_fetch_add(&schedule->sleepers, 1);
    while (!atomic_load(done)) pthread_cond_wait(&schedule->progress, &schedule->lock);
    atomic_fetch_sub(&schedule->sleepers, 1);
    pthread_mutex_unlock(&schedule->lock);
}

/* The atomics are sequentially consistent, so either the sleeper sees `done` or this sees the sleeper. */
static void finish(Schedule *schedule, atomic_uchar *done) {
    atomic_store(done, 1);
    if (!atomic_load(&schedule->sleepers)) return;
    pthread_mutex_lock(&schedule->lock);
    pthread_cond_broadcast(&schedule->progress);
    pthread_mutex_unlock(&schedule->lock);
}

/* The flag of an earlier row within reach that is not done yet, or NULL. */
static atomic_uchar *obstacle(const Schedule *schedule, ptrdiff_t chain, ptrdiff_t y) {
    const ptrdiff_t height = schedule->lattice->height, reach = schedule->reach;
    for (ptrdiff_t dy = 1 - reach; dy < reach; dy++) {
        const ptrdiff_t other = wrap(y + dy, height), turn = schedule->turn[other];
        atomic_uchar *done = schedule->done + chain * height + other;
        if (turn >= 0 && turn < schedule->turn[y] && !atomic_load(done)) return done;
    }
    return NULL;
}

static void *work(void *argument) {
    const Worker *worker = argument;
    Schedule *schedule = worker->schedule;
    const Lattice *lattice = schedule->lattice;
    const ptrdiff_t chains = lattice->chains, height = lattice->height, tasks = chains * lattice->row_count;
    for (ptrdiff_t task; (task = atomic_fetch_add(&schedule->next, 1)) < tasks;) {
        ptrdiff_t chain = task % chains, y = lattice->rows[task / chains];
        /* The rows below are in this core's cache, so it goes on with them while it need not wait. */
        while (!atomic_exchange(schedule->taken + chain * height + y, 1)) {
            for (atomic_uchar *done; (done = obstacle(schedule, chain, y));) wait_for(schedule, done);
            schedule->visitor->visit(schedule->visitor->field, worker->scratch, chain, y);
            finish(schedule, schedule->done + chain * height + y);
            if (++y == height || schedule->turn[y] < 0 || obstacle(schedule, chain, y)) break;
        }
    }
    return NULL;
}

int visit_rows(const Lattice *lattice, const Visitor *visitor) {
    Schedule schedule = {.lattice = lattice, .visitor = visitor, .lock = PTHREAD_MUTEX_INITIALIZER,
                         .progress = PTHREAD_COND_INITIALIZER};
    schedule.reach = visitor->reach > lattice->observed.reach ? visitor->reach : lattice->observed.reach;
    ptrdiff_t useful = lattice->chains * (lattice->height / schedule.reach);
    int threads = lattice->threads > useful ? (int)useful : lattice->threads;

    if (threads <= 1) {
        void *scratch = calloc(visitor->scratch_bytes + 64, 1);
        for (ptrdiff_t chain = 0; scratch && chain < lattice->chains; chain++)
            for (ptrdiff_t turn = 0; turn < lattice->row_count; turn++)
                visitor->visit(visitor->field, scratch, chain, lattice->rows[turn]);
        const int ok = scratch != NULL;
        free(scratch);
        return ok;
    }
    schedule.turn = malloc((size_t)lattice->height * sizeof *schedule.turn);
    schedule.done = calloc((size_t)(2 * lattice->chains * lattice->height), sizeof *schedule.done);
    Worker *workers = calloc((size_t)threads, sizeof *workers);
    int ok = schedule.turn && schedule.done && workers;
    for (int t = 0; ok && t < threads; t++) {
        workers[t].schedule = &schedule;
        /* The extra cache line keeps neighbouring threads' scratch apart. */
        ok = (workers[t].scratch = calloc(visitor->scratch_bytes + 64, 1)) != NULL;
    }
    if (ok) {
        schedule.taken = schedule.done + lattice->chains * lattice->height;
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
    pthread_cond_destroy(&schedule.progress);
    pthread_mutex_destroy(&schedule.lock);
    return ok;
}
