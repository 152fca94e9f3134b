#include "sweep.h"

/* out = a x + b y, and <z, out>. */
SWEEP(combine_and_dot, double sum = a * x[i] + b * y[i]; s0 += z[i] * sum; out[i] = sum)

/* The move from y to x, where the gradient goes from w to z: <move, z - w> and <move, w>. */
SWEEP(take_move, double move = x[i] - y[i]; s0 += move * (z[i] - w[i]); s1 += move * w[i];
      out[i] = move)

/* The change from the residual y to x, over the move z: |x|^2, <z, change>, |change|^2 and
 * <|z|, |y|>. */
SWEEP(take_change, double change = x[i] - y[i]; s0 += x[i] * x[i]; s1 += z[i] * change;
      s2 += change * change; s3 += fabs(z[i] * y[i]); out[i] = change)

/* |x - y|^2 and <z, x - y>. */
SWEEP(measure_move, double move = x[i] - y[i]; s0 += move * move; s1 += z[i] * move)
