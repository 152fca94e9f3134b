/* The pool of threads, for threads.h.
 *
 * The caller and its helpers claim the parts of a job one at a time, so the caller never waits for
 * a helper that has not begun. A helper whose core is wanted by others rests for a while.
 *
 * OpenMP runs nothing. It only keeps the number of threads, where OMP_NUM_THREADS and threadpoolctl
 * set it. So no fork can catch a team of its threads, which the child would wait for in vain.
 */
#include <omp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>
#include <time.h>

/* All in seconds. */
#define SPIN 5e-4       /* of looking for work before sleeping: longer than most gaps between jobs */
#define REVIEW 1e-3     /* between a helper's looks at how much of its core it gets */
#define LEAST_REST 1e-3 /* so that a passing disturbance costs little */
#define MOST_REST 0.128 /* many time slices, so that trying again costs a few per cent at most */

#define LEAST_SHARE 0.6 /* of its core, below which a helper rests. One rival leaves it a half. */
#define LOOKS 128       /* for work, between offers of the core to others: some microseconds */

typedef struct {
    pthread_t thread;
    pthread_cond_t call;
    atomic_int asleep;
    double reviewed, used; /* the time of the last review, and the processor time by then */
    double rest;           /* the length of the next one */
} Helper;

static struct {
    /* What all threads read and write for each job lies in one cache line. */
    _Alignas(64) _Atomic uint64_t unclaimed; /* a bit for each part */
    atomic_int unfinished, threads, parts;
    atomic_int caller_asleep, caller_core, closing;
    const Job *job;

    _Alignas(64) atomic_int taken; /* The pool serves one job. Other callers work alone. */
    int started;                   /* helpers; they are numbered from 1, as the caller is 0 */
    pthread_mutex_t lock;          /* for sleeping only */
    pthread_cond_t finished;
    Helper helpers[MOST_PARTS];
} pool;

static int allowed_threads(void) {
    int wanted = omp_in_parallel() ? 1 : omp_get_max_threads(), limit = omp_get_thread_limit();
    if (limit > MOST_PARTS) limit = MOST_PARTS;
    return wanted < limit ? wanted : limit;
}

static double read_clock(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static inline void relax(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

#ifdef __linux__
#define current_core sched_getcpu

/* Linux wakes a thread on the waker's core if no other is quite idle, even where another has only
 * work of a low priority. A helper is of no use there. */
static void leave_callers_core(void) {
    cpu_set_t allowed, others;
    int core = current_core();
    if (core != pool.caller_core || sched_getaffinity(0, sizeof allowed, &allowed)) return;
    others = allowed;
    CPU_CLR(core, &others);
    if (sched_setaffinity(0, sizeof others, &others)) return;
    sched_setaffinity(0, sizeof allowed, &allowed);
}
#else
static int current_core(void) { return 0; }
static void leave_callers_core(void) {}
#endif

static void wake(pthread_cond_t *sleeper) {
    pthread_mutex_lock(&pool.lock); /* so that it is either waiting, or has yet to look */
    pthread_mutex_unlock(&pool.lock);
    pthread_cond_signal(sleeper);
}

/* Claim a part for thread `number`, or return -1. Each thread begins with the same stretch of every
 * job, whose data are still in its cache. Then it takes what the others would reach last. */
static int claim(int number) {
    uint64_t unclaimed = pool.unclaimed;
    while (unclaimed) {
        int threads = pool.threads, parts = pool.parts;
        if (number >= threads) break;
        int first = parts * number / threads, stop = parts * (number + 1) / threads;
        int part = unclaimed >> first ? first + __builtin_ctzll(unclaimed >> first) : stop;
        if (part >= stop) part = 63 - __builtin_clzll(unclaimed);
        uint64_t left = unclaimed & ~((uint64_t)1 << part);
        if (atomic_compare_exchange_weak(&pool.unclaimed, &unclaimed, left)) return part;
    }
    return -1;
}

/* Run parts until none is left, and return how many. Whoever holds a part keeps its job alive. */
static int work(int number) {
    int part, done = 0;
    for (; (part = claim(number)) >= 0; done++) run_part(pool.job, part);
    if (done && atomic_fetch_sub(&pool.unfinished, done) == done && pool.caller_asleep)
        wake(&pool.finished);
    return done;
}

static void begin_review(Helper *self) {
    self->reviewed = read_clock(CLOCK_MONOTONIC);
    self->used = read_clock(CLOCK_THREAD_CPUTIME_ID);
}

static void rest(Helper *self) {
    double end = read_clock(CLOCK_REALTIME) + self->rest;
    struct timespec until = {(time_t)end, (long)(1e9 * (end - (time_t)end))};
    pthread_mutex_lock(&pool.lock);
    if (!pool.closing) pthread_cond_timedwait(&self->call, &pool.lock, &until);
    pthread_mutex_unlock(&pool.lock);
    leave_callers_core();
}

/* A helper that shares its core would be stopped in the middle of parts, and keep the caller
 * waiting; or it would take the core from the caller. Its rests grow while that goes on. */
static void review(Helper *self, double now) {
    double used = read_clock(CLOCK_THREAD_CPUTIME_ID) - self->used, passed = now - self->reviewed;
    if (used < LEAST_SHARE * passed) {
        rest(self);
        self->rest = 4 * self->rest < MOST_REST ? 4 * self->rest : MOST_REST;
    } else {
        self->rest -= passed; /* as slowly as it would have rested */
        if (self->rest < LEAST_REST) self->rest = LEAST_REST;
    }
    begin_review(self);
}

/* Time asleep is left out of the review. */
static void sleep_until_called(Helper *self) {
    double start = read_clock(CLOCK_MONOTONIC);
    pthread_mutex_lock(&pool.lock);
    self->asleep = 1;
    while (self->asleep && !pool.closing) pthread_cond_wait(&self->call, &pool.lock);
    pthread_mutex_unlock(&pool.lock);
    leave_callers_core();
    self->reviewed += read_clock(CLOCK_MONOTONIC) - start;
}

static void *help(void *helper) {
    Helper *self = helper;
    int number = self - pool.helpers;
    leave_callers_core();
    begin_review(self);
    double busy = self->reviewed; /* when it last had work */
    while (!pool.closing) {
        int done = 0;
        for (int look = 0; look < LOOKS && !(done = work(number)); look++) relax();
        if (!done) sched_yield();
        double now = read_clock(CLOCK_MONOTONIC);
        if (done) busy = now;
        if (now - self->reviewed > REVIEW) {
            review(self, now);
        } else if (now - busy > SPIN) {
            sleep_until_called(self);
            busy = read_clock(CLOCK_MONOTONIC);
        }
    }
    return NULL;
}

/* If the system refuses a thread, the others take its parts. Helpers take no signals. */
static void start_helpers(int count) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    while (pool.started < count) {
        Helper *helper = &pool.helpers[pool.started + 1];
        helper->asleep = 0;
        helper->rest = LEAST_REST;
        if (pthread_create(&helper->thread, NULL, help, helper)) break;
        pool.started++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* A part that takes long may have lost its core. The caller then sleeps, and so frees its own. */
static void await_parts(void) {
    double start = 0;
    for (int look = 1; pool.unfinished; look++) {
        relax();
        if (look % LOOKS) continue;
        double now = read_clock(CLOCK_MONOTONIC);
        if (look == LOOKS) start = now;
        if (now - start < SPIN) continue;
        pthread_mutex_lock(&pool.lock);
        pool.caller_asleep = 1;
        while (pool.unfinished) pthread_cond_wait(&pool.finished, &pool.lock);
        pool.caller_asleep = 0;
        pthread_mutex_unlock(&pool.lock);
    }
}

/* Return 0 if the caller must run the job alone. */
static int run_on_pool(const Job *job) {
    int threads = pool.taken ? 1 : allowed_threads();
    if (threads > job->parts) threads = job->parts;
    if (threads < 2 || atomic_exchange(&pool.taken, 1)) return 0;
    atomic_store_explicit(&pool.caller_core, current_core(), memory_order_relaxed);
    if (pool.started < threads - 1) start_helpers(threads - 1);
    pool.job = job;
    atomic_store_explicit(&pool.threads, threads, memory_order_relaxed);
    atomic_store_explicit(&pool.parts, job->parts, memory_order_relaxed);
    atomic_store_explicit(&pool.unfinished, job->parts, memory_order_relaxed);
    atomic_store_explicit(&pool.unclaimed, ~(uint64_t)0 >> (64 - job->parts), memory_order_release);
    for (Helper *helper = pool.helpers + 1; helper < pool.helpers + threads; helper++)
        if (helper->asleep && atomic_exchange(&helper->asleep, 0)) wake(&helper->call);
    work(0);
    await_parts();
    atomic_store_explicit(&pool.taken, 0, memory_order_release);
    return 1;
}

/* Python warns of a fork in a process with several threads, so idle helpers end before one. */
static void dismiss_helpers(void) {
    if (atomic_exchange(&pool.taken, 1)) return;
    pool.closing = 1;
    for (; pool.started; pool.started--) {
        wake(&pool.helpers[pool.started].call);
        pthread_join(pool.helpers[pool.started].thread, NULL);
    }
    pool.closing = 0;
    pool.taken = 0;
}

/* A child inherits no helper, and no job of another thread. */
static void reset_pool(void) {
    memset(&pool, 0, sizeof pool);
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.finished, NULL);
    for (int k = 0; k < MOST_PARTS; k++) pthread_cond_init(&pool.helpers[k].call, NULL);
}

static void prepare_pool(void) {
    reset_pool();
    pthread_atfork(dismiss_helpers, NULL, reset_pool);
}
