"""The main loop, and its history."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

import numpy as np

from osga._core.audit cimport Audit
from osga._core.budget cimport Budget, seconds
from osga._core.certificate cimport Certificate
from osga._core.osga_step cimport Osga
from osga._core.schedule cimport Schedule
from osga._core.step cimport Run, Step
from osga._core.verifier cimport RUNNING, Progress, Verifier

cdef enum:
    FUN, LOWER_BOUND, ETA, TIME, FIELDS

# Seconds between looks for Ctrl-C. Each takes the GIL, which another thread may be holding.
cdef double POLL = 0.02
# Up to this size, giving up the GIL between calls of a Python function costs more than it frees.
cdef Py_ssize_t SMALL = 100
# Iterations without progress, beyond a share of all so far, after which OSGA alone has stalled,
# and after which the other steps have.
cdef Py_ssize_t OSGA_STALLS_AFTER = 50, STEPS_STALL_AFTER = 1000
cdef double GAP_PROGRESS = 0.9  # the gap has moved once it shrinks by this factor
# The steps are sluggish once the value's height above its floor has not halved while their work
# has doubled, and grown by this many passes.
cdef double SLUGGISH_PASSES = 50


cdef class Solve:
    cdef readonly Run run
    cdef Budget budget
    cdef Verifier best
    cdef Certificate certificate
    cdef readonly Osga osga
    cdef Schedule schedule
    cdef Audit audit
    cdef Step leader  # the step that is tried first
    cdef readonly list steps
    cdef readonly Py_ssize_t nit
    cdef Py_ssize_t advanced  # the last iteration at which the value or the gap moved
    cdef double began, f_mark, gap_mark
    cdef double height_mark, halved  # the height when it last halved, and the work by then
    cdef object report, reserve
    cdef double[:, ::1] table
    cdef int64_t[::1] counts  # of evaluations, beside each row of the table

    def __init__(self, Run run, Osga osga, list steps, reserve, double began):
        """`reserve()`, if given, makes further steps once the first has not finished alone."""
        self.run, self.osga, self.reserve, self.began = run, osga, reserve, began
        self.budget, self.best, self.certificate = run.budget, run.best, run.certificate
        self.engage(steps)
        self.f_mark, self.gap_mark, self.height_mark = self.best.f, INFINITY, INFINITY
        self.table, self.counts = np.empty((64, FIELDS)), np.empty(64, np.int64)
        self.record()

    cdef int engage(self, list steps) except -1:
        self.audit, self.leader = Audit(self.run, steps), steps[0] if steps else self.osga
        self.steps = [self.osga, *steps, self.audit]
        self.schedule = Schedule(self.run, self.osga, steps)
        return 0

    @property
    def history(self):
        """Read-only views of fun, lower_bound, eta, nfev and time. The last entry is as of now."""
        self.record()
        table, nfev = np.asarray(self.table)[:self.nit + 1], np.asarray(self.counts)[:self.nit + 1]
        table.flags.writeable = nfev.flags.writeable = False
        fun, lower_bound, eta, time = table.T
        return fun, lower_bound, eta, nfev, time

    @property
    def gap(self):
        return self.certificate.gap()

    def finish(self, report):
        """`report()`, if given, is called after each iteration, and may raise StopIteration."""
        self.report = report
        try:
            if self.run.problem.objective.calls_python and self.run.problem.n <= SMALL:
                self.iterate()
            else:
                with nogil:
                    self.iterate()
        finally:
            self.report = None  # which may refer to this solve

    cdef int iterate(self) except -1 nogil:
        cdef double polled = seconds()
        self.judge()
        while self.best.status == RUNNING:
            if self.reserve is not None and self.leader.idle:
                with gil:
                    self.engage(self.steps[1:len(self.steps) - 1] + self.reserve())
                    self.reserve = None
            if self.audit.active:
                self.schedule.run(<void*>self.audit)
            else:
                self.schedule.advance()
            self.nit += 1
            self.record()
            self.judge()
            if self.report is not None or self.table[self.nit, TIME] + self.began > polled + POLL:
                with gil:
                    self.attend()
                polled = seconds()
        return 0

    cdef int attend(self) except -1:
        PyErr_CheckSignals()
        if self.report is not None:
            try:
                self.report()
            except StopIteration:
                self.best.stop(False)
        return 0

    cdef int record(self) except -1 nogil:
        if self.nit == self.table.shape[0]:
            with gil:
                self.table = np.concatenate([self.table, np.empty_like(self.table)])
                self.counts = np.concatenate([self.counts, np.empty_like(self.counts)])
        self.table[self.nit, FUN] = self.best.f
        self.table[self.nit, LOWER_BOUND] = self.best.bound()
        self.table[self.nit, ETA] = self.osga.eta
        self.counts[self.nit] = self.budget.nfev
        self.table[self.nit, TIME] = seconds() - self.began
        return 0

    cdef int judge(self) except -1 nogil:
        if self.best.status != RUNNING:
            return 0
        if self.f_mark - self.best.f > self.best.rounding():
            self.f_mark, self.advanced = self.best.f, self.nit
        if self.certificate.gap() < GAP_PROGRESS * self.gap_mark:
            self.gap_mark, self.advanced = self.certificate.gap(), self.nit

        if 2 * (self.best.f - self.best.floor) < self.height_mark:
            self.height_mark, self.halved = self.best.f - self.best.floor, self.budget.work

        cdef bint stalled = self.stalled() or self.best.escaped
        self.certificate.led = self.reserve is not None or self.schedule.led()
        if self.reserve is None:  # or else the leader hands in its own witnesses
            self.certificate.review(stalled)
        self.audit.review(stalled, self.leader.on_track, not self.leader.idle)
        cdef bint sluggish = not self.certificate.led and self.budget.work > (
            2 * self.halved + SLUGGISH_PASSES * self.budget.pass_cost)
        self.best.decide(Progress(self.nit, self.run.evaluator.refused, self.audit.gap(), sluggish,
                                  stalled and not self.audit.active))
        return self.record()

    cdef bint stalled(self) noexcept nogil:
        cdef Py_ssize_t quiet = self.nit - self.advanced
        if self.reserve is None and self.schedule.resting():
            return self.osga.idle or (self.schedule.count > 0
                                      and quiet > OSGA_STALLS_AFTER + self.nit // 4)
        return quiet > STEPS_STALL_AFTER + self.nit // 2
