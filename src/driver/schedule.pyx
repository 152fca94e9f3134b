"""How the work is divided among the steps.

OSGA gets a fixed share. The others take turns, in rounds that lengthen as the run goes on: the one
that gained most for its work in a round leads the next, and each of the rest has its weight halved,
down to its least share. Work is counted, never timed, so that a run can be repeated exactly.
"""

from libc.math cimport INFINITY, log

from osga._core.step cimport Run

# Enough to keep OSGA's worst-case rate, and little enough not to slow the other steps.
cdef double OSGA_SHARE = 0.0625
# OSGA's first turn waits for this many evaluations, so that short runs do not pay for it.
cdef double GRACE = 24
# An idle step wakes once another has gained this many rounding errors.
cdef double WAKING_GAIN = 1000
# A round is this share of all work so far, so that a long run changes leader rarely.
cdef double ROUND_LENGTH = 0.125
# The value has settled once a round gains less than this share of the tolerance.
cdef double SETTLED_GAIN = 1e-3


cdef class Schedule:
    def __init__(self, Run run, Step osga, list steps):
        if len(steps) > 8:
            raise ValueError("too many steps")
        self.budget, self.best, self.certificate = run.budget, run.best, run.certificate
        self.osga, self.steps, self.count = osga, steps, len(steps)
        for k, step in enumerate(steps):
            self.accounts[k] = Account(<void*>step, max(1, step.share), 0, INFINITY, 0, 0, 0)

    cdef int advance(self) except -1 nogil:
        cdef double free = GRACE * self.budget.pass_cost
        cdef Account* account = self.choose()
        if account == NULL:
            return self.run(<void*>self.osga)
        while (not self.osga.idle
               and self.osga.spent + self.osga.cost < OSGA_SHARE * (self.budget.work - free)):
            self.run(<void*>self.osga)
            if not self.budget.running:
                return 0
        cdef double f = self.best.f, gap = self.certificate.gap(), work = self.budget.work
        self.run(account.step)
        work = max(self.budget.work - work, 1)
        account.turn += work / account.weight
        account.spent += work
        account.f_gain += f - self.best.f
        if 0 < self.certificate.gap() < gap < INFINITY:
            account.gap_gain += log(gap / self.certificate.gap())
        if (<Step>account.step).idle:
            account.f_idle = self.best.f
        if self.budget.work >= self.round_end:
            self.close_round()
            self.round_end = self.budget.work + max(free, ROUND_LENGTH * self.budget.work)
        return 0

    cdef int run(self, void* step) except -1 nogil:
        cdef double work = self.budget.work
        if not (<Step>step).idle:
            (<Step>step).advance()
        (<Step>step).spent = (<Step>step).spent + (self.budget.work - work)
        return 0

    cdef Account* choose(self) noexcept nogil:
        cdef Account* chosen = NULL
        cdef Account* next = NULL  # the first to enter, of those that have not
        cdef Account* account
        cdef double work = self.budget.work
        cdef bint waiting = False
        cdef int k
        for k in range(self.count):
            account = &self.accounts[k]
            if (<Step>account.step).idle:
                # Another step has found more than this one could see.
                if (<Step>account.step).retired or (account.f_idle - self.best.f
                                                    <= WAKING_GAIN * self.best.rounding()):
                    continue
                (<Step>account.step).idle = False
                account.weight = (<Step>account.step).share
            if work < (<Step>account.step).entry:
                if next == NULL or (<Step>account.step).entry < (<Step>next.step).entry:
                    next = account
                continue
            if waiting and work < (<Step>account.step).patience:
                continue
            waiting |= (<Step>account.step).on_track
            if chosen == NULL or account.turn < chosen.turn or (<Step>account.step).leads:
                chosen = account
            if (<Step>account.step).leads:
                break
        if chosen == NULL:
            chosen = next
        if chosen != NULL:  # a step that sat out does not get its turns back
            for k in range(self.count):
                self.accounts[k].turn = max(self.accounts[k].turn, chosen.turn)
        return chosen

    cdef void close_round(self) noexcept nogil:
        cdef Account* account
        cdef double rate, best = 0, f_gain = 0
        cdef int k, leader = -1
        for k in range(self.count):
            f_gain += self.accounts[k].f_gain
        # Once the value has settled, what is left to do is to close the gap.
        cdef bint settled = f_gain <= max(self.best.rounding(),
                                          SETTLED_GAIN * self.best.tolerance())
        for k in range(self.count):
            account = &self.accounts[k]
            if account.spent > 0:
                rate = (account.gap_gain if settled else account.f_gain) / account.spent
                if rate > best:
                    best, leader = rate, k
        for k in range(self.count):
            account = &self.accounts[k]
            if k == leader:
                account.weight = max(1, (<Step>account.step).share)
            elif leader >= 0 and account.spent > 0:
                account.weight = max(account.weight / 2, (<Step>account.step).share)
            account.spent = account.f_gain = account.gap_gain = 0

    cdef bint resting(self) noexcept nogil:
        return self.choose() == NULL

    cdef bint led(self) noexcept nogil:
        cdef Account* account = self.choose()
        return account != NULL and (<Step>account.step).leads
