/* Holding OpenBLAS to one thread. Its setting belongs to the whole process, so the first holder
 * lowers it and the last restores it. */
#ifndef _WIN32
#include <pthread.h>

static int (*get_blas_threads)(void);
static void (*set_blas_threads)(int);
static int holders, usual_blas_threads;
static pthread_mutex_t holders_lock = PTHREAD_MUTEX_INITIALIZER;

static void lock_holders(void) { pthread_mutex_lock(&holders_lock); }
static void unlock_holders(void) { pthread_mutex_unlock(&holders_lock); }

static void control_blas(size_t getter, size_t setter) {
    get_blas_threads = (int (*)(void))getter;
    set_blas_threads = (void (*)(int))setter;
    pthread_atfork(lock_holders, unlock_holders, unlock_holders);
}

static void add_holder(void) {
    if (!set_blas_threads) return;
    lock_holders();
    if (holders++ == 0 && (usual_blas_threads = get_blas_threads()) > 1) set_blas_threads(1);
    unlock_holders();
}

static void remove_holder(void) {
    if (!set_blas_threads) return;
    lock_holders();
    if (--holders == 0 && usual_blas_threads > 1) set_blas_threads(usual_blas_threads);
    unlock_holders();
}
#else
static void control_blas(size_t getter, size_t setter) {}
static void add_holder(void) {}
static void remove_holder(void) {}
#endif
