/* Jobs that are cut into parts, whatever the number of threads. pool.h shares the parts out. */
#include <stddef.h>

#define MOST_PARTS 64 /* each has a bit in one word */

/* Whether the solve on this thread also runs code with a thread pool of its own. */
#ifdef _MSC_VER
static __declspec(thread) int sharing;
#else
static _Thread_local int sharing;
#endif

typedef double (*task_t)(void *, ptrdiff_t, ptrdiff_t, int);

typedef struct {
    task_t task;
    void *context;
    ptrdiff_t count, granule;
    int parts;
    double *results;
} Job;

static void run_part(const Job *job, int part) {
    ptrdiff_t granules = (job->count + job->granule - 1) / job->granule;
    ptrdiff_t start = granules * part / job->parts * job->granule;
    ptrdiff_t stop = granules * (part + 1) / job->parts * job->granule;
    job->results[part] = job->task(job->context, start, stop < job->count ? stop : job->count, part);
}

#if defined(_OPENMP) && !defined(_WIN32)
#include "pool.h"
#else
static int allowed_threads(void) { return 1; }
static int run_on_pool(const Job *job) { return 0; }
static void prepare_pool(void) {}
#endif

/* The cuts and the order of the sum depend on `parts` alone, so results repeat bit for bit. */
static double run_parts(task_t task, void *context, ptrdiff_t count, ptrdiff_t granule, int parts) {
    double results[MOST_PARTS], total = 0;
    const Job job = {task, context, count, granule, parts, results};
    if (!run_on_pool(&job))
        for (int part = 0; part < parts; part++) run_part(&job, part);
    for (int part = 0; part < parts; part++) total += results[part];
    return total;
}
