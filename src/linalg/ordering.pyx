"""A fill-reducing order, by approximate minimum degree (Amestoy, Davis and Duff, 1996).

SciPy orders a matrix only while it factorises it, and so cannot say beforehand what that costs.

An eliminated node becomes an element: the clique of its neighbours, held as a list. A variable's
own list holds its elements and then its other neighbours. Variables with equal lists are merged.
"""

from libc.math cimport sqrt
from libc.stdlib cimport calloc, free, malloc

import numpy as np

from osga._core.budget cimport Budget

from osga._core.factor import dense_cost

# A node with more than this many times sqrt(n) neighbours goes last, unexamined.
cdef double DENSE_NODE = 10
# Once every node touches this share of the rest, they are as good as dense in any order.
cdef double FILLED = 0.25
cdef double SMALL_CLIQUE = 32  # below this, the dense kernels gain nothing
cdef Py_ssize_t STRETCH = 100_000  # entries that are counted between two looks at the clock
cdef double TILE_WORK = dense_cost(1e4) / 1e12  # of a large dense factor, over its size cubed

cdef struct Node:
    int* neighbours
    int* members  # of an element; null once it is absorbed
    int elements, length  # in `neighbours`
    int weight  # the variables merged into it; 0 once it is not a variable
    int count, size  # of an element: its members, and their weight
    int degree, before, after  # its place in the list of its degree
    int outside, seen  # of an element: the weight outside the pivot's, and when that was found
    int mark
    int merged, last  # the chain of variables that are eliminated with it
    int twin  # the next with the same hash
    unsigned int code


cdef class MinimumDegree:
    """For the matrix [P, A^T; A, a diagonal]. P has n rows, and entries off its diagonal at `rows`
    and `columns`. A is given by compressed rows, which are the nodes from n on.

    With `rows_first` those are elements from the start, so that A^T A is never formed.
    """

    cdef Node* nodes
    cdef int n, placed, least
    cdef int variables  # the nodes before this one are to be ordered
    cdef int[::1] graph, order, heads, buckets, front
    cdef Py_ssize_t[::1] stamps
    cdef Py_ssize_t stamp, scanned

    def __init__(self, int n, const int[::1] rows, const int[::1] columns, const int[::1] starts,
                 const int[::1] indices, bint rows_first):
        cdef Py_ssize_t k, used = 0
        cdef int i, m = starts.shape[0] - 1
        cdef bint writing
        self.n, self.variables = n + m, n if rows_first else n + m
        self.nodes = <Node*>calloc(self.n, sizeof(Node))
        if not self.nodes:
            raise MemoryError
        self.order, self.heads, self.buckets, self.front = np.full((4, self.n + 1), -1, np.intc)
        self.stamps = np.zeros(self.n, np.intp)
        self.graph = np.empty(2 * (rows.shape[0] + starts[m]) + 1, np.intc)
        for writing in range(2):  # the first round only counts
            for i in range(m):
                for k in range(starts[i], starts[i + 1]):
                    self.link(n + i, indices[k], writing)
            for k in range(rows.shape[0]):
                self.link(rows[k], columns[k], writing)
            for i in range(0 if writing else self.n):
                self.nodes[i].neighbours = &self.graph[used]
                used += self.nodes[i].length
                self.nodes[i].length = 0
        for i in range(self.n):
            self.drop_repeats(self.nodes + i)
            self.nodes[i].mark = self.nodes[i].seen = self.nodes[i].merged = -1
            self.nodes[i].last, self.nodes[i].weight = i, i < self.variables

    def __dealloc__(self):
        cdef int i
        for i in range(self.variables if self.nodes else 0):
            free(self.nodes[i].members)
        free(self.nodes)

    cdef inline void link(self, int i, int j, bint writing) noexcept nogil:
        if writing:
            self.nodes[i].neighbours[self.nodes[i].length] = j
            self.nodes[j].neighbours[self.nodes[j].length] = i
        self.nodes[i].length += 1
        self.nodes[j].length += 1

    cdef void drop_repeats(self, Node* node) noexcept nogil:
        cdef int j, k, length = node.length
        self.stamp += 1
        node.length = 0
        for k in range(length):
            j = node.neighbours[k]
            if self.stamps[j] != self.stamp:
                self.stamps[j], node.neighbours[node.length] = self.stamp, j
                node.length += 1
                node.elements += j >= self.variables

    cdef int count_neighbours(self, int i) noexcept nogil:
        """Those of a variable at the start, also through its elements."""
        cdef Node* node = self.nodes + i
        cdef Node* row
        cdef int j, k, count = 0
        if not node.elements:
            return node.length
        self.stamp += 1
        self.stamps[i] = self.stamp
        for k in range(node.elements):
            row = self.nodes + node.neighbours[k]
            self.scanned += row.length
            for j in range(row.length):
                count += self.stamps[row.neighbours[j]] != self.stamp
                self.stamps[row.neighbours[j]] = self.stamp
        for k in range(node.elements, node.length):
            count += self.stamps[node.neighbours[k]] != self.stamp
        return count

    cdef int begin(self, Budget budget) except -2 nogil:
        """Return the place of the first dense node, or -1 if the budget has run out."""
        cdef Node* row
        cdef int i, k, last = self.n
        for i in range(self.variables - 1, -1, -1):
            self.nodes[i].degree = self.count_neighbours(i)
            if self.nodes[i].degree > DENSE_NODE * sqrt(self.variables):
                last -= 1
                self.order[last], self.nodes[i].weight = i, 0
            else:
                self.enlist(i)
            if self.scanned > STRETCH:
                if not budget.charge(self.scanned):
                    return -1
                self.scanned = 0
        for i in range(self.variables, self.n):
            row = self.nodes + i
            self.place(i)
            row.members, row.count = row.neighbours, row.length
            for k in range(row.count):
                row.size += self.nodes[row.members[k]].weight
        return last

    cdef inline void enlist(self, int i) noexcept nogil:
        cdef Node* node = self.nodes + i
        node.before, node.after = -1, self.heads[node.degree]
        if node.after >= 0:
            self.nodes[node.after].before = i
        self.heads[node.degree], self.least = i, min(self.least, node.degree)

    cdef inline void delist(self, int i) noexcept nogil:
        cdef Node* node = self.nodes + i
        if node.before >= 0:
            self.nodes[node.before].after = node.after
        else:
            self.heads[node.degree] = node.after
        if node.after >= 0:
            self.nodes[node.after].before = node.before

    cdef inline void place(self, int i) noexcept nogil:
        self.nodes[i].weight = 0
        while i >= 0:
            self.order[self.placed] = i
            self.placed += 1
            i = self.nodes[i].merged

    cdef inline void absorb(self, Node* element) noexcept nogil:
        if element - self.nodes < self.variables:  # the members of a row lie in the graph
            free(element.members)
        element.members = NULL

    cdef inline int gather(self, int pivot, const int* listed, int length,
                           int count) noexcept nogil:
        cdef int k
        for k in range(length):
            if self.nodes[listed[k]].weight and self.nodes[listed[k]].mark != pivot:
                self.nodes[listed[k]].mark, self.front[count] = pivot, listed[k]
                self.delist(listed[k])
                count += 1
        return count

    cdef int prune(self, Node* node, int pivot) noexcept nogil:
        """Shorten a list of the front, add the pivot to it, and return the weight outside."""
        cdef int k, j, kept = 0, elements, outside = 0
        cdef Node* other
        node.code = 0
        for k in range(node.length):
            if k == node.elements:
                elements = kept
            j = node.neighbours[k]
            other = self.nodes + j
            if k >= node.elements:
                if not other.weight or other.mark == pivot:
                    continue
                outside += other.weight
            elif other.members and other.outside:
                outside += other.outside
            else:
                self.absorb(other)
                continue
            node.neighbours[kept] = j
            node.code += j
            kept += 1
        if node.elements == node.length:
            elements = kept
        self.scanned += node.length
        # The pivot, or an element that it absorbed, has left room.
        node.neighbours[kept] = node.neighbours[elements]
        node.neighbours[elements] = pivot
        node.elements, node.length = elements + 1, kept + 1
        node.code %= self.n
        return outside

    cdef void merge_twins(self, int i) noexcept nogil:
        """Merge the equal lists in a chain of one hash."""
        cdef Node* node
        cdef Node* other
        cdef int j, k
        while i >= 0:
            node = self.nodes + i
            i = j = node.twin
            if not node.weight or j < 0:
                continue
            self.stamp += 1
            for k in range(node.length):
                self.stamps[node.neighbours[k]] = self.stamp
            while j >= 0:
                other, k = self.nodes + j, 0
                if other.weight and other.length == node.length:
                    while k < other.length and self.stamps[other.neighbours[k]] == self.stamp:
                        k += 1
                    if k == other.length:
                        node.weight += other.weight
                        self.nodes[node.last].merged, node.last = j, other.last
                        other.weight = 0
                j = other.twin

    cdef int eliminate(self, int p) except -1 nogil:
        cdef Node* pivot = self.nodes + p
        cdef Node* node
        cdef Node* element
        cdef int i, k, outside, count = 0
        self.delist(p)
        self.place(p)
        for k in range(pivot.elements):
            element = self.nodes + pivot.neighbours[k]
            if element.members:
                count = self.gather(p, element.members, element.count, count)
                self.absorb(element)
        count = self.gather(p, pivot.neighbours + pivot.elements, pivot.length - pivot.elements,
                            count)
        for i in range(count):
            node = self.nodes + self.front[i]
            for k in range(node.elements):
                element = self.nodes + node.neighbours[k]
                if element.seen != p:
                    element.seen, element.outside = p, element.size
                element.outside -= node.weight
        for i in range(count):
            node = self.nodes + self.front[i]
            outside = self.prune(node, p)
            if outside == 0:  # it has no neighbour that the pivot lacks
                self.place(self.front[i])
            else:
                node.degree = min(node.degree, outside)
                node.twin, self.buckets[node.code] = self.buckets[node.code], self.front[i]
                pivot.size += node.weight
        for i in range(count):
            node = self.nodes + self.front[i]
            self.merge_twins(self.buckets[node.code])
            self.buckets[node.code] = -1
        pivot.members = <int*>malloc((count + 1) * sizeof(int))
        if not pivot.members:
            raise MemoryError
        for i in range(count):
            node = self.nodes + self.front[i]
            if node.weight:
                node.degree = min(node.degree + pivot.size, self.n - self.placed) - node.weight
                self.enlist(self.front[i])
                pivot.members[pivot.count] = self.front[i]
                pivot.count += 1
        return 0

    def run(self, Budget budget, double most_entries, double most_work, double most_cost):
        """The order, or None if it takes more than `most_work` to find, or if the factor would have
        more entries or cost more."""
        cdef int i, p, before, last
        cdef double entries = 0, group, limit = budget.work + most_work
        with nogil:
            last = self.begin(budget)
            while self.placed < last and entries <= most_entries:
                while self.heads[self.least] < 0:
                    self.least += 1
                p, before, self.scanned = self.heads[self.least], self.placed, 0
                # Each node that is left has `least` neighbours, so that many end as a clique.
                if (entries + 0.5 * self.least * (last - self.placed) > most_entries
                        or TILE_WORK * (<double>self.least) ** 3 > most_cost):
                    break
                if self.least > max(FILLED * (self.n - self.placed), SMALL_CLIQUE):
                    for i in range(self.n):
                        if self.nodes[i].weight:
                            self.place(i)
                    entries += (self.n - before) ** 2.0 / 2
                    break
                self.eliminate(p)
                group = self.placed - before
                entries += group * (self.nodes[p].size + group / 2)
                if not budget.charge(100 + 10 * self.scanned) or budget.work > limit:
                    break
        if last < 0 or self.placed < last or entries > most_entries:
            return None
        return np.asarray(self.order)[:self.n]
