/* The Python entry point. It checks every type, shape and index before any memory is touched. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "field.h"

enum { IMAGES, FREE, RESPONSES, FILTERS, RUNS, TAPS, TABLES, SHIFTS, ROWS, UNIFORMS, ENERGIES, BUFFERS };

static const struct {
    const char *name, *format;
    int dimensions, writable;
} specs[BUFFERS] = {
    {"images", "B", 3, 1}, {"free", "B", 3, 0},     {"responses", "i", 4, 1}, {"filters", "i", 2, 0},
    {"runs", "i", 2, 0},   {"taps", "i", 2, 0},     {"tables", "i", 2, 0},    {"shifts", "i", 1, 0},
    {"rows", "i", 1, 0},   {"uniforms", "f", 3, 0}, {"energies", "d", 4, 1},
};

#define REQUIRE(condition)                                                        \
    do {                                                                          \
        if (!(condition)) {                                                       \
            PyErr_SetString(PyExc_ValueError, "the kernel requires " #condition); \
            return 0;                                                             \
        }                                                                         \
    } while (0)

static int supports_avx2(void) {
#ifdef TEXGIBBS_AVX2
    return __builtin_cpu_supports("avx2") != 0;
#else
    return 0;
#endif
}

static int acquire(PyObject *const *objects, Py_buffer *views) {
    for (int i = 0; i < BUFFERS; i++) {
        if (!objects[i]) continue;
        int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (specs[i].writable ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(objects[i], views + i, flags) < 0) return 0;
        if (views[i].ndim != specs[i].dimensions || strcmp(views[i].format, specs[i].format)) {
            PyErr_Format(PyExc_TypeError, "%s must have %d dimensions and the type code '%s'",
                         specs[i].name, specs[i].dimensions, specs[i].format);
            return 0;
        }
    }
    return 1;
}

static int like_images(const Py_buffer *views, int i) {
    return !views[i].obj || !memcmp(views[i].shape, views[IMAGES].shape, 3 * sizeof(Py_ssize_t));
}

static int describe_field(const Py_buffer *views, Field *field) {
    const Py_ssize_t *images = views[IMAGES].shape, *responses = views[RESPONSES].shape;
    const Py_ssize_t filters = views[FILTERS].shape[0], runs = views[RUNS].shape[0];
    REQUIRE(views[IMAGES].len > 0);
    REQUIRE(field->levels >= 2 && field->levels <= MOST_LEVELS);
    REQUIRE(like_images(views, FREE) && like_images(views, UNIFORMS) && like_images(views, ENERGIES));
    REQUIRE(!views[ENERGIES].obj || views[ENERGIES].shape[3] == field->levels);
    REQUIRE(responses[0] == images[0] && responses[2] == images[1]);
    REQUIRE(field->margin >= 0 && field->margin <= responses[3]);
    REQUIRE(filters < INT_MAX && views[FILTERS].shape[1] * sizeof(int32_t) == sizeof(Layout));
    REQUIRE(views[TABLES].shape[0] == filters && views[SHIFTS].shape[0] == filters);
    REQUIRE(runs < INT_MAX / LANES && views[RUNS].shape[1] == 2);
    REQUIRE(views[TAPS].shape[0] == runs && views[TAPS].shape[1] == LANES);
    REQUIRE(!field->avx2 || supports_avx2());
    field->chains = images[0], field->height = images[1], field->width = images[2];
    field->planes = responses[1], field->stride = responses[3];
    field->filter_count = (int)filters, field->run_count = runs;
    field->images = views[IMAGES].buf, field->free = views[FREE].buf;
    field->responses = views[RESPONSES].buf;
    field->runs = views[RUNS].buf, field->taps = views[TAPS].buf;
    field->uniforms = views[UNIFORMS].buf, field->energies = views[ENERGIES].buf;
    const int32_t *rows = views[ROWS].buf;
    for (Py_ssize_t i = 0; i < views[ROWS].shape[0]; i++)
        REQUIRE(rows[i] >= 0 && rows[i] < field->height);
    return 1;
}

static int check_layout(const Field *field, const Layout *box, ptrdiff_t first_run) {
    REQUIRE(box->parts == 1 || box->parts == 2);
    REQUIRE(box->plane >= 0 && box->plane <= field->planes - box->parts);
    REQUIRE(box->height >= 1 && box->height <= field->height);
    REQUIRE(box->width >= 1 && box->width <= field->width);
    REQUIRE(box->top <= 0 && box->top > -box->height && box->left <= 0 && box->left > -box->width);
    REQUIRE(field->margin + box->left >= 0);
    REQUIRE(field->margin + field->width + box->left + box->width + LANES <= field->stride);
    REQUIRE(box->runs >= 0 && box->runs % GROUP == 0);
    REQUIRE(box->runs <= (field->run_count - first_run) / box->parts);
    const int32_t *run = field->runs + 2 * first_run;
    for (int i = 0; i < box->parts * box->runs; i++, run += 2)
        REQUIRE(run[0] >= 0 && run[0] < box->height && run[1] >= 0 && run[1] < box->width);
    return 1;
}

static int describe_filters(const Py_buffer *views, const Field *field, Filter *filters) {
    ptrdiff_t run = 0;
    for (int k = 0; k < field->filter_count; k++) {
        Filter *filter = filters + k;
        filter->layout = ((const Layout *)views[FILTERS].buf)[k];
        filter->shift = ((const int32_t *)views[SHIFTS].buf)[k];
        const int bins = filter->layout.bins;
        if (!check_layout(field, &filter->layout, run)) return 0;
        REQUIRE(bins >= 1 && bins <= views[TABLES].shape[1]);
        REQUIRE(filter->shift >= 0 && filter->shift < 32);
        filter->first_run = run;
        filter->taps = field->taps + run * LANES;
        filter->table = (const int32_t *)views[TABLES].buf + k * views[TABLES].shape[1];
        run += filter->layout.parts * filter->layout.runs;

        int narrow = bins <= (filter->layout.parts == 1 ? 256 : 16);
        for (int bin = 0; narrow && bin < bins; bin++) {
            narrow = filter->table[bin] >> 16 == 0;
            filter->low[bin] = (uint8_t)filter->table[bin];
            filter->high[bin] = (uint8_t)(filter->table[bin] >> 8);
        }
        filter->pages = narrow ? (bins + 15) / 16 : 0;
    }
    REQUIRE(run == field->run_count);
    return 1;
}

static int run(const Py_buffer *views, Field *field, int threads) {
    REQUIRE(threads >= 1);
    if (!describe_field(views, field)) return 0;
    Filter *filters = PyMem_Calloc((size_t)field->filter_count + 1, sizeof *filters);
    int ok = filters && describe_filters(views, field, filters);
    if (ok) {
        field->filters = filters;
        Py_BEGIN_ALLOW_THREADS
        ok = walk_rows(field, views[ROWS].buf, views[ROWS].shape[0], threads);
        Py_END_ALLOW_THREADS
    }
    if (!ok && !PyErr_Occurred()) PyErr_NoMemory();
    PyMem_Free(filters);
    return ok;
}

static PyObject *walk(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords) {
    static char *names[] = {"images", "free",    "responses", "filters",  "runs",     "taps",
                            "tables", "shifts",  "rows",      "margin",   "levels",   "unit",
                            "threads", "avx2",   "uniforms",  "energies", NULL};
    PyObject *o[BUFFERS] = {0};
    Py_buffer views[BUFFERS] = {0};
    Field field = {0};
    int threads;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OOOOOOOOOnidip|OO", names, o + IMAGES,
                                     o + FREE, o + RESPONSES, o + FILTERS, o + RUNS, o + TAPS,
                                     o + TABLES, o + SHIFTS, o + ROWS, &field.margin, &field.levels,
                                     &field.unit, &threads, &field.avx2, o + UNIFORMS, o + ENERGIES))
        return NULL;
    int ok = acquire(o, views) && run(views, &field, threads);
    for (int i = 0; i < BUFFERS; i++) PyBuffer_Release(views + i);
    return ok ? Py_NewRef(Py_None) : NULL;
}

static PyObject *has_avx2(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    return PyBool_FromLong(supports_avx2());
}

static PyMethodDef methods[] = {
    {"walk", (PyCFunction)(void (*)(void))walk, METH_VARARGS | METH_KEYWORDS,
     "Visit rows of a field: redraw them from `uniforms`, or write their `energies`."},
    {"has_avx2", has_avx2, METH_NOARGS, "Whether this build and this processor have AVX2."},
    {0},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_doc = "The Gibbs sweep.", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
