/* The build includes this before each module, to make Cython's handling of Python objects compile
 * sooner. It calls Python where it would write the same steps out. No inner loop has such code. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define CYTHON_USE_PYLIST_INTERNALS 0
#define CYTHON_USE_PYLONG_INTERNALS 0
#define CYTHON_USE_UNICODE_INTERNALS 0
#define CYTHON_FAST_THREAD_STATE 0

/* Every path out of every function has some of these. */
#undef Py_DECREF
#undef Py_XDECREF
#define Py_DECREF(object) Py_DecRef((PyObject *)(object))
#define Py_XDECREF(object) Py_DecRef((PyObject *)(object))
