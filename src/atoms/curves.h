/* Smooth losses of one number t, each with its first two derivatives. */
#include "elementary.h"

/* The slope where the value is infinite, and the largest second derivative. Its products with a
 * matrix stay finite, and so give no NaN. */
#define STEEP 1e150

typedef struct {
    double value, slope, bend;
} Jet;

/* `y` is the row's own number, and `p` that of all rows. */
typedef Jet (*Formula)(double t, double y, double p);

/* (exp(x) - 1) / x, given exp(x) */
INLINE double exprel(double x, double exponential) {
    double series = 1;
    PRAGMA(GCC unroll 10) for (int k = 11; k > 1; k--) series = 1 + series * (x * (1. / k));
    return fabs(x) < 0.125 ? series : (exponential - 1) / x;
}

/* With a = 2 - p and b = p - 1: (exp(a t) - 1) / a + (exp(-b t) - 1) / b, or if y is 0,
 * exp(a t) / a. */
INLINE Jet tweedie(double t, double y, double p) {
    double a = 2 - p, b = p - 1, right = a * t, left = y > 0 ? -b * t : 0;
    double rise = finite_exp(smaller(LARGEST_EXPONENT, right));
    double fall = finite_exp(smaller(LARGEST_EXPONENT, left));
    double up = t * exprel(right, rise), down = t * exprel(left, fall);
    double value = y > 0 ? up - down : rise * (1 / a);
    return (Jet){larger(right, left) > LARGEST_EXPONENT ? INFINITY : value,
                 y > 0 ? a * up + b * down : rise, a * rise + (y > 0 ? b * fall : 0)};
}

/* y log(1 + exp(-t)) + (1 - y) log(1 + exp(t)) */
INLINE Jet binomial(double t, double y, double p) {
    double small = finite_exp(-fabs(t)), likely = 1 / (1 + small), unlikely = small * likely;
    double side = t > 0 ? 1 - y : -y;
    return (Jet){small_log1p(small) + side * t, side - (t > 0 ? unlikely : -unlikely),
                 likely * unlikely};
}

/* p t^2 below 0, and (1 - p) t^2 above */
INLINE Jet expectile(double t, double y, double p) {
    double side = t < 0 ? p : 1 - p;
    return (Jet){side * t * t, 2 * side * t, 2 * side};
}

/* |t|^p. At 0, where a second derivative of 0 or infinity would stop Newton's method, it is taken
 * at 1. */
INLINE Jet power(double t, double y, double p) {
    double size = t == 0 ? 1 : fabs(t), exponent = (p - 1) * finite_log(size);
    double rate = finite_exp(smaller(LARGEST_EXPONENT, exponent));
    return (Jet){exponent > LARGEST_EXPONENT ? INFINITY : rate * fabs(t),
                 t == 0 ? 0 : copysign(p * rate, t), p * (p - 1) * rate / size};
}

/* t log(t / y) - t + y, where p is not used. Up to 0 the derivatives are those just above it. */
INLINE Jet entropy(double t, double y, double p) {
    double ratio = smaller(DBL_MAX, larger(DBL_MIN, t / y)), near = (t - y) / (t + y);
    double slope = fabs(near) < 0.17 ? log_series(0, near) : finite_log(ratio);
    return (Jet){t < 0 ? INFINITY : t * slope - (t - y), slope, 1 / (ratio * y)};
}

/* n rows of the sum of weights * formula(z - centres, y, p), and the room for its derivatives. */
typedef struct {
    index_t n;
    const double *z, *centres, *y, *weights;
    double p, *slopes, *bends;
} Rows;

INLINE double weighted(Jet jet, double w, double *slope, double *bend) {
    *slope = w * (jet.value < INFINITY ? jet.slope : copysign(STEEP, jet.slope));
    *bend = w * smaller(STEEP, jet.bend);
    return w > 0 ? w * jet.value : 0;
}

INLINE double sum_rows(Formula formula, Rows rows) {
    double total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < rows.n; i++) {
        double w = rows.weights[i];
        double t = rows.z[i] - rows.centres[i];
        total += weighted(formula(t, rows.y[i], rows.p), w, rows.slopes + i, rows.bends + i);
    }
    return total;
}

KERNEL(double, tweedie_rows, (Rows rows), (rows)) { return sum_rows(tweedie, rows); }
KERNEL(double, binomial_rows, (Rows rows), (rows)) { return sum_rows(binomial, rows); }
KERNEL(double, expectile_rows, (Rows rows), (rows)) { return sum_rows(expectile, rows); }
KERNEL(double, power_rows, (Rows rows), (rows)) { return sum_rows(power, rows); }
KERNEL(double, entropy_rows, (Rows rows), (rows)) { return sum_rows(entropy, rows); }
