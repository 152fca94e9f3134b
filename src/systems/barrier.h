/* The arithmetic of an interior-point step on pieces: see barrier.pyx. An end that is infinite has
 * `below` or `above` 1, and u or v 0. */
#include "dispatch.h"

typedef struct {
    const double *b, *c, *has_lower, *has_upper;
    double *y, *below, *above, *u, *v; /* below = y - lower, above = upper - y */
    double *w, *pull, *dy, *du, *dv, *lower_aim, *upper_aim, *z;
} Pieces;

typedef struct {
    double first, second;
} Pair;

/* The weights and the predictor's pulls. Returns the complementarity and the Lagrangian's value. */
KERNEL(Pair, weigh_pieces, (index_t n, Pieces p, const double *damping), (n, p, damping)) {
    double gap = 0, value = 0;
    SIMD_SUM(gap, value) for (index_t k = 0; k < n; k++) {
        double residual = p.z[k] - p.b[k] - p.c[k] * p.y[k], both = p.below[k] * p.above[k];
        p.w[k] = both / ((p.c[k] + damping[k]) * both + p.u[k] * p.above[k] + p.v[k] * p.below[k]);
        p.pull[k] = p.w[k] * residual;
        p.lower_aim[k] = p.upper_aim[k] = 0;
        gap += p.u[k] * p.below[k] + p.v[k] * p.above[k];
        value += p.y[k] * (residual + 0.5 * p.c[k] * p.y[k]);
    }
    return (Pair){gap, value};
}

/* Aim the products at `target`, less the last direction's second-order terms. */
KERNEL(void, aim_pieces, (index_t n, Pieces p, double target), (n, p, target)) {
    SIMD for (index_t k = 0; k < n; k++) {
        double lower = p.has_lower[k] * (target - p.du[k] * p.dy[k]) / p.below[k];
        double upper = p.has_upper[k] * (target + p.dv[k] * p.dy[k]) / p.above[k];
        p.pull[k] += p.w[k] * ((lower - p.lower_aim[k]) - (upper - p.upper_aim[k]));
        p.lower_aim[k] = lower, p.upper_aim[k] = upper;
    }
}

/* From dz, held in z, to the whole direction. Returns the inverses of the longest steps that keep
 * (u, v) and y inside. */
KERNEL(Pair, direct_pieces, (index_t n, Pieces p), (n, p)) {
    double primal = 0, dual = 0;
    SIMD_MAX(primal, dual) for (index_t k = 0; k < n; k++) {
        double dy = p.w[k] * p.z[k] + p.pull[k];
        double up = p.has_lower[k] * dy / p.below[k], down = p.has_upper[k] * dy / p.above[k];
        double du = p.lower_aim[k] - p.u[k] * (1 + up), dv = p.upper_aim[k] - p.v[k] * (1 - down);
        p.dy[k] = dy, p.du[k] = du, p.dv[k] = dv;
        dual = larger(dual, larger(-up, down));
        primal = larger(primal, larger(-du / (p.u[k] + (1 - p.has_lower[k])),
                                       -dv / (p.v[k] + (1 - p.has_upper[k]))));
    }
    return (Pair){primal, dual};
}

/* The complementarity after these steps. */
KERNEL(double, gap_after, (index_t n, Pieces p, double primal, double dual), (n, p, primal, dual)) {
    double gap = 0;
    SIMD_SUM(gap) for (index_t k = 0; k < n; k++)
        gap += (p.u[k] + primal * p.du[k]) * (p.below[k] + dual * p.dy[k]) +
               (p.v[k] + primal * p.dv[k]) * (p.above[k] - dual * p.dy[k]);
    return gap;
}

KERNEL(void, move_pieces, (index_t n, Pieces p, double primal, double dual), (n, p, primal, dual)) {
    SIMD for (index_t k = 0; k < n; k++) {
        double move = dual * p.dy[k];
        p.y[k] += move;
        p.below[k] += p.has_lower[k] * move, p.above[k] -= p.has_upper[k] * move;
        p.u[k] += primal * p.du[k], p.v[k] += primal * p.dv[k];
    }
}

/* Their sum, and that of the weights. */
KERNEL(Pair, weighted_squares, (index_t n, const double *weights, const double *x),
       (n, weights, x)) {
    double squares = 0, total = 0;
    SIMD_SUM(squares, total) for (index_t i = 0; i < n; i++)
        squares += weights[i] * x[i] * x[i], total += weights[i];
    return (Pair){squares, total};
}

KERNEL(void, raise_to, (index_t n, double least, double *x), (n, least, x)) {
    SIMD for (index_t i = 0; i < n; i++) x[i] = larger(least, x[i]);
}

/* dz from dy = weights dz + shift */
KERNEL(void, recover,
       (index_t n, const double *dy, const double *shift, const double *weights, double *dz),
       (n, dy, shift, weights, dz)) {
    SIMD for (index_t i = 0; i < n; i++) dz[i] = (dy[i] - shift[i]) / weights[i];
}
