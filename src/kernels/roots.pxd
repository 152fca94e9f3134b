# The safeguard of a Newton or secant search for the zero of a rising function of one variable.

from libc.math cimport INFINITY


cdef struct Bracket:
    double low, high


cdef inline Bracket whole_line() noexcept nogil:
    return Bracket(-INFINITY, INFINITY)


cdef inline bint closed(Bracket bracket) noexcept nogil:
    return bracket.high - bracket.low < INFINITY


cdef inline bint holds(Bracket bracket, double x) noexcept nogil:
    return bracket.low < x < bracket.high


cdef inline Bracket narrowed(Bracket bracket, double x, double value) noexcept nogil:
    return Bracket(bracket.low, x) if value > 0 else Bracket(x, bracket.high)


# The guess, or the middle if the guess is outside or the caller has lost patience with guesses.
cdef inline double safeguarded(Bracket bracket, double guess, bint bisect) noexcept nogil:
    if closed(bracket) and (bisect or not holds(bracket, guess)):
        return bracket.low + (bracket.high - bracket.low) / 2
    return guess
