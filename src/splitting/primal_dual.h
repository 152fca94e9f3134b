/* The vector updates of a reflected Halpern step. Null `weights` are ones. */
#include "dispatch.h"

/* z = y + sigma weights z */
KERNEL(void, ascend, (index_t n, const double *y, double sigma, const double *weights, double *z),
       (n, y, sigma, weights, z)) {
    if (weights) {
        SIMD for (index_t i = 0; i < n; i++) z[i] = y[i] + sigma * weights[i] * z[i];
    } else {
        SIMD for (index_t i = 0; i < n; i++) z[i] = y[i] + sigma * z[i];
    }
}

/* z = x - tau weights z, clipped. A NaN passes through. */
KERNEL(void, descend,
       (index_t n, const double *x, double tau, const double *weights, double lower, double upper,
        double *z),
       (n, x, tau, weights, lower, upper, z)) {
    if (weights) {
        SIMD for (index_t i = 0; i < n; i++) z[i] *= weights[i];
    }
    SIMD for (index_t i = 0; i < n; i++) z[i] = smaller(upper, larger(lower, x[i] - tau * z[i]));
}

typedef struct {
    double stride, pull;
    int restart;
} Pace;

enum { RESTART, PULLED, FREE };

INLINE double reflect_loop(index_t n, Pace pace, const double *weights, double *next, double *now,
                           double *anchor, int kind, int clear) {
    double squares = 0;
    SIMD_SUM(squares) for (index_t i = 0; i < n; i++) {
        double move = next[i] - (kind == RESTART ? anchor[i] : now[i]), mirror = 2 * next[i] - now[i];
        squares += weights ? move * move / weights[i] : move * move;
        if (kind == RESTART) now[i] = anchor[i] = next[i];
        else if (kind == PULLED) now[i] = mirror + pace.pull * (anchor[i] - mirror);
        else now[i] += pace.stride * move;
        next[i] = clear ? 0 : mirror;
    }
    return squares;
}

#define BY_WEIGHTS(kind, clear)                                                  \
    (weights ? reflect_loop(n, pace, weights, next, now, anchor, kind, clear)    \
             : reflect_loop(n, pace, NULL, next, now, anchor, kind, clear))
#define BY_CLEAR(kind) (clear ? BY_WEIGHTS(kind, 1) : BY_WEIGHTS(kind, 0))

/* Reflect `now` in `next` and pull it towards the anchor, or with no pull move it `stride` times the
 * way to `next`, and return the squared length of the plain step. At a restart, move both `now` and
 * the anchor to `next`, and return the squared distance that the anchor moved. `next` is left
 * holding the reflection, or 0 with `clear`. */
KERNEL(double, reflect,
       (index_t n, Pace pace, const double *weights, double *next, double *now, double *anchor,
        int clear),
       (n, pace, weights, next, now, anchor, clear)) {
    if (pace.restart) return BY_WEIGHTS(RESTART, clear);
    return pace.pull > 0 ? BY_CLEAR(PULLED) : BY_CLEAR(FREE);
}
