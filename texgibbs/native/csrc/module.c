/* The Python entry points. They check every type, shape and index before any memory is touched. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "field.h"

enum {
    IMAGES, FREE, ROWS, UNIFORMS, JUMPS, ENERGIES, FIELD,     /* of any lattice */
    RESPONSES, FILTERS, RUNS, TAPS, TABLES, SHIFTS, SURPLUS, /* of filters */
    BLOCKS, COUNTS,                                          /* of their histograms */
    OFFSETS, PAIR_TABLES, KEYS, COLUMNS, ENDS, NUMBERS,      /* of pairs */
    POTENTIALS,                                              /* of patterns */
    GREYS, RESIDUALS, WEIGHTS, SPANS, SPAN_TAPS,             /* of an observation */
    TORI, ROW_SHARES, COLUMN_SHARES, TOUCHED, AXES, BIAS, PARTS, MEAN,
    SEARCH_WEIGHTS, SEARCH, BOXES, COSTS, LEAST_COSTS, CENTRES, DIRECTIONS, REACHES, BIN_COUNTS, /* of transport */
    PLANES, SHIFTED, LINE_WEIGHTS, MIDDLES, RANK_COUNTS, RANK_TABLES,       /* of projection */
    BUFFERS
};

static const struct {
    const char *name, *formats;
    int item_bytes, dimensions, writable;
} specs[BUFFERS] = {
    {"images", "B", 1, 3, 1},    {"free", "B", 1, 3, 0},    {"rows", "i", 4, 1, 0},
    {"uniforms", "f", 4, 3, 0},  {"jumps", "h", 2, 3, 0},   {"energies", "d", 8, 4, 1},
    {"field", "f", 4, 4, 0},
    {"responses", "i", 4, 4, 1}, {"filters", "i", 4, 2, 0}, {"runs", "i", 4, 2, 0},
    {"taps", "i", 4, 2, 0},      {"tables", "i", 4, 2, 0},  {"shifts", "i", 4, 1, 0},
    {"surplus", "lq", 8, 3, 1},  {"blocks", "i", 4, 2, 0},  {"counts", "lq", 8, 4, 1},
    {"offsets", "i", 4, 2, 0}, {"tables", "i", 4, 3, 0},
    {"keys", "lq", 8, 1, 0},   {"columns", "i", 4, 1, 0}, {"ends", "i", 4, 1, 0}, {"numbers", "i", 4, 1, 0},
    {"potentials", "f", 4, 2, 0},
    {"greys", "f", 4, 2, 0},     {"residuals", "f", 4, 5, 1}, {"weights", "f", 4, 3, 0},
    {"spans", "i", 4, 2, 0},     {"taps", "f", 4, 2, 0},
    {"images", "f", 4, 4, 1},    {"row_shares", "f", 4, 1, 0}, {"column_shares", "f", 4, 1, 0}, {"touched", "B", 1, 3, 0},
    {"axes", "f", 4, 3, 0},      {"bias", "f", 4, 1, 0},    {"parts", "f", 4, 3, 0},
    {"mean", "f", 4, 1, 0},      {"weights", "f", 4, 1, 0}, {"search", "f", 4, 3, 0},
    {"boxes", "f", 4, 4, 0},     {"costs", "f", 4, 2, 0},   {"least_costs", "f", 4, 1, 0},
    {"centres", "f", 4, 2, 0},   {"directions", "f", 4, 3, 0}, {"reaches", "f", 4, 2, 0},
    {"counts", "lq", 8, 1, 1},
    {"planes", "f", 4, 3, 1},    {"shifted", "h", 2, 3, 1}, {"weights", "f", 4, 2, 0},
    {"middles", "f", 4, 1, 0},   {"counts", "i", 4, 2, 1},  {"tables", "f", 4, 2, 0},
};

#define REQUIRE(condition)                                                        \
    do {                                                                          \
        if (!(condition)) {                                                       \
            PyErr_SetString(PyExc_ValueError, "the kernel requires " #condition); \
            return 0;                                                             \
        }                                                                         \
    } while (0)

static int acquire(PyObject *const *objects, Py_buffer *views) {
    for (int i = 0; i < BUFFERS; i++) {
        if (!objects[i]) continue;
        int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (specs[i].writable ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(objects[i], views + i, flags) < 0) return 0;
        if (views[i].ndim != specs[i].dimensions || views[i].itemsize != specs[i].item_bytes ||
            strlen(views[i].format) != 1 || !strchr(specs[i].formats, views[i].format[0])) {
            PyErr_Format(PyExc_TypeError, "%s must have %d dimensions and the type code '%c'",
                         specs[i].name, specs[i].dimensions, specs[i].formats[0]);
            return 0;
        }
    }
    return 1;
}

static PyObject *release(Py_buffer *views, int ok) {
    if (!ok && !PyErr_Occurred()) PyErr_NoMemory();
    for (int i = 0; i < BUFFERS; i++) PyBuffer_Release(views + i);
    return ok ? Py_NewRef(Py_None) : NULL;
}

static int like_images(const Py_buffer *views, int i) {
    return !views[i].obj || !memcmp(views[i].shape, views[IMAGES].shape, 3 * sizeof(Py_ssize_t));
}

static int describe_lattice(const Py_buffer *views, Lattice *lattice) {
    const Py_ssize_t *shape = views[IMAGES].shape;
    REQUIRE(views[IMAGES].len > 0 && lattice->threads >= 1);
    REQUIRE(lattice->levels >= 2 && lattice->levels <= MAX_LEVELS);
    REQUIRE(like_images(views, FREE) && like_images(views, UNIFORMS));
    REQUIRE(like_images(views, JUMPS) && like_images(views, ENERGIES));
    REQUIRE(!views[JUMPS].obj || views[UNIFORMS].obj);
    REQUIRE(!views[ENERGIES].obj || views[ENERGIES].shape[3] == lattice->levels);
    REQUIRE(like_images(views, FIELD) && (!views[FIELD].obj || views[FIELD].shape[3] == lattice->levels));
    REQUIRE(!lattice->vectors || HAS_VECTORS);
    lattice->chains = shape[0], lattice->height = shape[1], lattice->width = shape[2];
    lattice->images = views[IMAGES].buf, lattice->free = views[FREE].buf;
    lattice->rows = views[ROWS].buf, lattice->row_count = views[ROWS].shape[0];
    lattice->uniforms = views[UNIFORMS].buf, lattice->jumps = views[JUMPS].buf;
    lattice->energies = views[ENERGIES].buf, lattice->field = views[FIELD].buf;
    for (ptrdiff_t i = 0; i < lattice->row_count; i++)
        REQUIRE(lattice->rows[i] >= 0 && lattice->rows[i] < lattice->height);
    uint8_t highest = 0;
    for (ptrdiff_t i = 0, count = views[IMAGES].len; i < count; i++)
        highest = lattice->images[i] > highest ? lattice->images[i] : highest;
    REQUIRE(highest < lattice->levels);
    return 1;
}

static int unpack_observed(PyObject *given, PyObject **o, Lattice *lattice) {
    if (!given) return 1;
    REQUIRE(PyTuple_Check(given));
    return PyArg_ParseTuple(given, "OOOOOn", o + GREYS, o + RESIDUALS, o + WEIGHTS, o + SPANS, o + SPAN_TAPS,
                            &lattice->observed.reach);
}

/* A row of the lattice is made of lines of that many `columns`. */
static int describe_observed(const Py_buffer *views, Lattice *lattice, ptrdiff_t columns) {
    if (!views[GREYS].obj) return 1;
    Observed *o = &lattice->observed;
    const Py_ssize_t *residuals = views[RESIDUALS].shape;
    const ptrdiff_t sides[3] = {lattice->height, lattice->width / columns, columns};
    o->channels = views[GREYS].shape[1], o->most = views[SPAN_TAPS].shape[1];
    o->greys = views[GREYS].buf, o->residuals = views[RESIDUALS].buf, o->weights = views[WEIGHTS].buf;
    o->spans = views[SPANS].buf, o->taps = views[SPAN_TAPS].buf;
    REQUIRE(views[GREYS].shape[0] == lattice->levels && o->reach >= 1 && o->reach <= lattice->height);
    REQUIRE(residuals[0] == lattice->chains && residuals[1] == o->channels);
    REQUIRE(views[SPANS].shape[0] == sides[0] + sides[1] + sides[2] && views[SPANS].shape[1] == 2);
    REQUIRE(views[SPAN_TAPS].shape[0] == views[SPANS].shape[0]);
    for (ptrdiff_t axis = 0, at = 0; axis < 3; axis++) {
        o->cells[axis] = residuals[2 + axis], o->starts[axis] = at;
        REQUIRE(views[WEIGHTS].shape[axis] == o->cells[axis]);
        for (const int32_t *span = o->spans + 2 * at; at < o->starts[axis] + sides[axis]; at++, span += 2)
            REQUIRE(span[0] >= 0 && span[1] >= 0 && span[1] <= o->most && span[0] <= o->cells[axis] - span[1]);
    }
    return 1;
}

static int describe_pairs(const Py_buffer *views, Pairs *field) {
    const Py_ssize_t *tables = views[PAIR_TABLES].shape, levels = field->lattice.levels;
    field->count = views[OFFSETS].shape[0];
    field->offsets = views[OFFSETS].buf, field->tables = views[PAIR_TABLES].buf;
    REQUIRE(views[OFFSETS].shape[1] == 2 && tables[0] == field->count);
    REQUIRE(tables[1] == levels && tables[2] == (levels + LANES - 1) / LANES * LANES);
    const Py_ssize_t *counts = views[COUNTS].shape;
    REQUIRE(!views[COUNTS].obj || (counts[0] == field->lattice.chains && counts[1] == field->count &&
                                   counts[1] > 0 && counts[2] == levels && counts[3] == levels));
    for (const int32_t *at = field->offsets; at < field->offsets + 2 * field->count; at += 2)
        REQUIRE(at[0] >= 0 && at[0] < field->lattice.height && at[1] >= 0 && at[1] < field->lattice.width);
    return 1;
}

static int describe_classes(const Py_buffer *views, Classes *c) {
    const Lattice *lattice = &c->pairs.lattice;
    c->columns = views[COLUMNS].buf, c->class_ends = views[ENDS].buf, c->numbers = views[NUMBERS].buf;
    c->class_count = views[ENDS].shape[0];
    REQUIRE(lattice->levels <= 2 * LANES && c->pairs.count <= MAX_CLASS_NEIGHBOURS);
    REQUIRE(views[NUMBERS].shape[0] == lattice->chains && c->class_count > 0 && c->class_count < UINT16_MAX);
    for (ptrdiff_t i = 0; i < c->class_count; i++)
        REQUIRE(c->class_ends[i] > (i ? c->class_ends[i - 1] : 0) && c->class_ends[i] % LANES == 0 &&
                c->class_ends[i] <= views[COLUMNS].shape[0]);
    for (ptrdiff_t i = 0; i < views[COLUMNS].shape[0]; i++) REQUIRE(c->columns[i] >= 0 && c->columns[i] < lattice->width);
    return 1;
}

static int describe_patterns(const Py_buffer *views, Patterns *field) {
    const Py_ssize_t levels = field->lattice.levels, width = field->lattice.width;
    field->tables = views[POTENTIALS].shape[0], field->bins = views[POTENTIALS].shape[1];
    field->potentials = views[POTENTIALS].buf, field->counts = views[COUNTS].buf;
    REQUIRE(levels <= MAX_PHASES && field->bins == (field->cubes ? 256 : levels * levels * levels * levels));
    REQUIRE(field->lattice.height >= 2 && field->columns >= 2 && width % field->columns == 0);
    REQUIRE(field->tables == (field->cubes ? (levels == 2 ? 1 : levels) : width == field->columns ? 1 : 3));
    REQUIRE(views[COUNTS].len == 8 * field->lattice.chains * field->tables * field->bins);
    return 1;
}

static int holds(const Py_buffer *views, int i, Py_ssize_t items) { return views[i].len == items * views[i].itemsize; }

static int describe_transport(const Py_buffer *views, Transport *t) {
    const Py_ssize_t *shape = views[TORI].shape;
    t->count = shape[0], t->channels = shape[1], t->height = shape[2], t->width = shape[3];
    t->components = views[BIAS].shape[0];
    t->searched = views[SEARCH_WEIGHTS].shape[0], t->blocks = views[LEAST_COSTS].shape[0];
    t->ranks = views[REACHES].shape[1];
    t->images = views[TORI].buf;
    t->row_shares = views[ROW_SHARES].buf, t->column_shares = views[COLUMN_SHARES].buf, t->touched = views[TOUCHED].buf;
    t->axes = views[AXES].buf, t->bias = views[BIAS].buf, t->parts = views[PARTS].buf, t->mean = views[MEAN].buf;
    t->weights = views[SEARCH_WEIGHTS].buf, t->search = views[SEARCH].buf, t->boxes = views[BOXES].buf;
    t->costs = views[COSTS].buf, t->least_costs = views[LEAST_COSTS].buf, t->centres = views[CENTRES].buf;
    t->directions = views[DIRECTIONS].buf, t->reaches = views[REACHES].buf, t->counts = views[BIN_COUNTS].buf;

    REQUIRE(views[TORI].len > 0 && t->stride >= 1 && t->stride <= INT16_MAX && t->blocks > 0 && t->blocks % LANES == 0);
    for (int i = 0; i < 2; i++)
        REQUIRE(t->window[i] >= 1 && t->window[i] <= INT16_MAX && t->corner[i] >= 0 && t->corner[i] < shape[2 + i]);
    const Py_ssize_t pixels = t->channels * t->window[0] * t->window[1], bins = t->blocks * BLOCK;
    const Py_ssize_t down = (t->height - 1) / t->stride, across = (t->width - 1) / t->stride;
    t->row_count = down * t->stride + t->window[0], t->column_count = across * t->stride + t->window[1];
    REQUIRE(t->components % BLOCK == 0 && t->searched % LANES == 0);
    REQUIRE(t->searched >= BOXED && t->searched <= t->components);
    REQUIRE(holds(views, ROW_SHARES, t->height) && holds(views, COLUMN_SHARES, t->width));
    REQUIRE(!t->touched || holds(views, TOUCHED, t->count * (down + 1) * (across + 1)));
    REQUIRE(holds(views, MEAN, whole_blocks(pixels)));
    REQUIRE(holds(views, AXES, pixels * t->components) && holds(views, PARTS, whole_blocks(pixels) * t->components));
    REQUIRE(holds(views, SEARCH, bins * t->searched) && holds(views, BOXES, 2 * BOXED * t->blocks));
    REQUIRE(holds(views, COSTS, bins) && holds(views, BIN_COUNTS, bins) && holds(views, REACHES, bins * t->ranks));
    REQUIRE(holds(views, CENTRES, bins * t->components) && holds(views, DIRECTIONS, bins * t->ranks * t->components));
    return 1;
}

static int describe_projection(const Py_buffer *views, Projection *p) {
    const Py_ssize_t *planes = views[PLANES].shape, *shifted = views[SHIFTED].shape, filters = shifted[0];
    p->inputs = p->pass == RESPOND ? planes[0] : filters, p->outputs = p->pass == RESPOND ? filters : planes[0];
    p->height = planes[1], p->width = planes[2];
    p->planes = views[PLANES].buf, p->shifted = views[SHIFTED].buf, p->weights = views[LINE_WEIGHTS].buf;
    p->middles = views[MIDDLES].buf, p->counts = views[RANK_COUNTS].buf, p->tables = views[RANK_TABLES].buf;
    REQUIRE(p->pass >= RESPOND && p->pass <= REMEMBER && views[PLANES].len > 0 && planes[0] <= TOGETHER);
    REQUIRE(filters >= 1 && filters <= TOGETHER && shifted[1] == p->height && shifted[2] == p->width);
    REQUIRE(p->first >= 0 && p->last <= p->height && holds(views, MIDDLES, filters));
    REQUIRE(holds(views, RANK_COUNTS, filters * RANK_BINS) && holds(views, RANK_TABLES, filters * RANK_BINS));
    for (int i = 0; i < 2; i++) {
        REQUIRE(p->window[i] >= 1 && p->window[i] <= INT16_MAX);
        p->anchor[i] = (p->window[i] - (p->pass != RESPOND)) / 2;
    }
    const Py_ssize_t tall = p->window[0] + TOGETHER / p->outputs - 1;
    REQUIRE(holds(views, LINE_WEIGHTS, p->inputs * tall * p->window[1] * TOGETHER));
    return 1;
}

static int describe_field(const Py_buffer *views, Field *field) {
    const Py_ssize_t *responses = views[RESPONSES].shape, *surplus = views[SURPLUS].shape;
    const Py_ssize_t filters = views[FILTERS].shape[0], runs = views[RUNS].shape[0];
    REQUIRE(responses[0] == field->lattice.chains && responses[2] == field->lattice.height);
    REQUIRE(field->margin >= 0 && field->margin <= responses[3]);
    REQUIRE(filters < INT_MAX && views[FILTERS].shape[1] * sizeof(int32_t) == sizeof(Layout));
    REQUIRE(views[TABLES].shape[0] == filters && views[SHIFTS].shape[0] == filters);
    REQUIRE(runs < INT_MAX / LANES && views[RUNS].shape[1] == 2);
    REQUIRE(views[TAPS].shape[0] == runs && views[TAPS].shape[1] == LANES);
    field->planes = responses[1], field->stride = responses[3];
    field->filter_count = (int)filters, field->run_count = runs;
    field->most_bins = views[TABLES].shape[1];
    field->responses = views[RESPONSES].buf, field->surplus = views[SURPLUS].buf;
    field->runs = views[RUNS].buf, field->taps = views[TAPS].buf;
    REQUIRE(!field->surplus || (surplus[0] == field->lattice.chains && surplus[1] == filters &&
                                surplus[2] == field->most_bins));
    return 1;
}

static int check_layout(const Field *field, const Layout *box, ptrdiff_t first_run) {
    REQUIRE(box->parts == 1 || box->parts == 2);
    REQUIRE(box->plane >= 0 && box->plane <= field->planes - box->parts);
    REQUIRE(box->height >= 1 && box->height <= field->lattice.height);
    REQUIRE(box->width >= 1 && box->width <= field->lattice.width);
    REQUIRE(box->top <= 0 && box->top > -box->height && box->left <= 0 && box->left > -box->width);
    REQUIRE(field->margin + box->left >= 0);
    REQUIRE(field->margin + field->lattice.width + box->left + box->width + LANES <= field->stride);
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
        prepare_filter(filter, field, run, (const int32_t *)views[TABLES].buf + k * field->most_bins);
        run += filter->layout.parts * filter->layout.runs;
    }
    REQUIRE(run == field->run_count);
    return 1;
}

static int check_counts(const Py_buffer *views, const Field *field) {
    const Py_ssize_t *counts = views[COUNTS].shape, *size = views[BLOCKS].shape;
    REQUIRE(views[BLOCKS].obj && size[0] == field->lattice.height && size[1] == field->lattice.width);
    REQUIRE(counts[0] == field->lattice.chains && counts[2] == field->filter_count && counts[3] == field->most_bins);
    const int32_t *blocks = views[BLOCKS].buf;
    for (ptrdiff_t i = 0; i < size[0] * size[1]; i++) REQUIRE(blocks[i] >= 0 && blocks[i] < counts[1]);
    return 1;
}

static PyObject *walk(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords) {
    static char *names[] = {"images",    "free",     "rows",  "levels",   "unit",    "threads", "vectors",
                            "responses", "filters",  "runs",  "taps",     "tables",  "shifts",  "margin",
                            "uniforms",  "jumps",    "energies", "surplus", "blocks", "counts",
                            "field",     "observed", NULL};
    PyObject *o[BUFFERS] = {0}, *observed = NULL;
    Py_buffer views[BUFFERS] = {0};
    Field field = {0};
    Lattice *lattice = &field.lattice;
    if (!PyArg_ParseTupleAndKeywords(
            args, keywords, "OOOidipOOOOOOn|OOOOOOOO", names, o + IMAGES, o + FREE, o + ROWS,
            &lattice->levels, &lattice->unit, &lattice->threads, &lattice->vectors, o + RESPONSES,
            o + FILTERS, o + RUNS, o + TAPS, o + TABLES, o + SHIFTS, &field.margin, o + UNIFORMS,
            o + JUMPS, o + ENERGIES, o + SURPLUS, o + BLOCKS, o + COUNTS, o + FIELD, &observed) ||
        !unpack_observed(observed, o, lattice))
        return NULL;
    int ok = acquire(o, views) && describe_lattice(views, lattice) && describe_field(views, &field);
    ok = ok && describe_observed(views, lattice, lattice->width) && (!o[COUNTS] || check_counts(views, &field));
    Filter *filters = ok ? PyMem_Calloc((size_t)field.filter_count + 1, sizeof *filters) : NULL;
    if ((ok = filters && describe_filters(views, &field, filters))) {
        field.filters = filters;
        Py_BEGIN_ALLOW_THREADS
        if (o[COUNTS]) count_bins(&field, views[BLOCKS].buf, views[COUNTS].shape[1], views[COUNTS].buf);
        else ok = walk_filters(&field);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(filters);
    return release(views, ok);
}

static PyObject *pairs(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords) {
    static char *names[] = {"images",  "free",   "rows",     "levels", "unit",     "threads", "vectors",
                            "offsets", "tables", "uniforms", "jumps",  "energies", "counts",  "field",
                            "observed", NULL};
    PyObject *o[BUFFERS] = {0}, *observed = NULL;
    Py_buffer views[BUFFERS] = {0};
    Pairs field = {0};
    Lattice *lattice = &field.lattice;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OOOidipOO|OOOOOO", names, o + IMAGES, o + FREE,
                                     o + ROWS, &lattice->levels, &lattice->unit, &lattice->threads,
                                     &lattice->vectors, o + OFFSETS, o + PAIR_TABLES, o + UNIFORMS,
                                     o + JUMPS, o + ENERGIES, o + COUNTS, o + FIELD, &observed) ||
        !unpack_observed(observed, o, lattice))
        return NULL;
    int ok = acquire(o, views) && describe_lattice(views, lattice) && describe_pairs(views, &field);
    if ((ok = ok && describe_observed(views, lattice, lattice->width))) {
        Py_BEGIN_ALLOW_THREADS
        ok = o[COUNTS] ? count_pairs(&field, views[COUNTS].buf) : walk_pairs(&field);
        Py_END_ALLOW_THREADS
    }
    return release(views, ok);
}

static PyObject *classes(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords) {
    static char *names[] = {"images", "free", "rows",    "levels", "unit",    "threads", "vectors", "offsets",
                            "tables", "keys", "columns", "ends",   "numbers", "field",   NULL};
    PyObject *o[BUFFERS] = {0};
    Py_buffer views[BUFFERS] = {0};
    Classes c = {0};
    Lattice *lattice = &c.pairs.lattice;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OOOidipOOOOOO|O", names, o + IMAGES, o + FREE, o + ROWS,
                                     &lattice->levels, &lattice->unit, &lattice->threads, &lattice->vectors,
                                     o + OFFSETS, o + PAIR_TABLES, o + KEYS, o + COLUMNS, o + ENDS, o + NUMBERS,
                                     o + FIELD))
        return NULL;
    int ok = acquire(o, views) && describe_lattice(views, lattice) && describe_pairs(views, &c.pairs);
    if ((ok = ok && describe_classes(views, &c))) {
        Py_BEGIN_ALLOW_THREADS
        ok = sweep_classes(&c, views[KEYS].buf, views[KEYS].shape[0]);
        Py_END_ALLOW_THREADS
    }
    return release(views, ok);
}

static PyObject *patterns(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords) {
    static char *names[] = {"images",     "free",  "rows",     "levels",   "threads", "columns",
                            "potentials", "field", "counts",   "cubes",    "uniforms", "energies",
                            "observed",   NULL};
    PyObject *o[BUFFERS] = {0}, *observed = NULL;
    Py_buffer views[BUFFERS] = {0};
    Patterns field = {0};
    Lattice *lattice = &field.lattice;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OOOiinOOOp|OOO", names, o + IMAGES, o + FREE,
                                     o + ROWS, &lattice->levels, &lattice->threads, &field.columns,
                                     o + POTENTIALS, o + FIELD, o + COUNTS, &field.cubes, o + UNIFORMS,
                                     o + ENERGIES, &observed) ||
        !unpack_observed(observed, o, lattice))
        return NULL;
    int ok = acquire(o, views) && describe_lattice(views, lattice) && describe_patterns(views, &field);
    if ((ok = ok && describe_observed(views, lattice, field.columns))) {
        Py_BEGIN_ALLOW_THREADS
        ok = walk_patterns(&field);
        Py_END_ALLOW_THREADS
    }
    return release(views, ok);
}

static const Arithmetic *arithmetic(int vectors) {
#ifdef VECTORS
    if (vectors && HAS_VECTORS) return &vector_arithmetic;
#endif
    return &portable_arithmetic;
}

static PyObject *projection(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords) {
    static char *names[] = {"planes", "shifted", "weights", "middles", "counts",  "tables",
                            "window", "rows",    "memory",  "number",  "vectors", NULL};
    PyObject *o[BUFFERS] = {0};
    Py_buffer views[BUFFERS] = {0};
    Projection p = {0};
    int vectors;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OOOOOO(nn)(nn)fip", names, o + PLANES, o + SHIFTED,
                                     o + LINE_WEIGHTS, o + MIDDLES, o + RANK_COUNTS, o + RANK_TABLES, p.window,
                                     p.window + 1, &p.first, &p.last, &p.memory, &p.pass, &vectors))
        return NULL;
    int ok = acquire(o, views) && describe_projection(views, &p);
    float *scratch = ok ? PyMem_Calloc((size_t)projection_floats(&p), sizeof *scratch) : NULL;
    ptrdiff_t *offsets = ok ? PyMem_Calloc((size_t)views[LINE_WEIGHTS].len / sizeof(float), sizeof *offsets) : NULL;
    if ((ok = scratch && offsets)) {
        Py_BEGIN_ALLOW_THREADS
        arithmetic(vectors)->project(&p, scratch, offsets);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(scratch), PyMem_Free(offsets);
    return release(views, ok);
}

static PyObject *transport(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords) {
    static char *names[] = {"images", "row_shares", "column_shares", "axes", "bias", "parts",
                            "mean", "weights", "search", "boxes", "costs", "least_costs", "centres", "directions",
                            "reaches", "counts", "window", "corner", "stride", "gain", "keep", "vectors", "touched", NULL};
    PyObject *o[BUFFERS] = {0};
    Py_buffer views[BUFFERS] = {0};
    Transport t = {0};
    int vectors;
    if (!PyArg_ParseTupleAndKeywords(
            args, keywords, "OOOOOOOOOOOOOOOO(nn)(nn)nffp|O", names, o + TORI,
            o + ROW_SHARES, o + COLUMN_SHARES, o + AXES, o + BIAS, o + PARTS, o + MEAN, o + SEARCH_WEIGHTS,
            o + SEARCH, o + BOXES, o + COSTS, o + LEAST_COSTS, o + CENTRES, o + DIRECTIONS, o + REACHES,
            o + BIN_COUNTS, t.window, t.window + 1, t.corner, t.corner + 1, &t.stride,
            &t.gain, &t.keep, &vectors, o + TOUCHED))
        return NULL;
    int ok = acquire(o, views) && describe_transport(views, &t);
    float *scratch = ok ? PyMem_Calloc((size_t)transport_floats(&t), sizeof *scratch) : NULL;
    ptrdiff_t *offsets = ok ? PyMem_Calloc((size_t)views[MEAN].len / sizeof(float), sizeof *offsets) : NULL;
    if ((ok = scratch && offsets)) {
        Py_BEGIN_ALLOW_THREADS
        arithmetic(vectors)->transport(&t, scratch, offsets);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(scratch), PyMem_Free(offsets);
    return release(views, ok);
}

static PyObject *instruction_set(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
#ifdef VECTORS
    if (HAS_VECTORS) return PyUnicode_FromString(VECTORS);
#endif
    return PyUnicode_FromString("portable");
}

static PyMethodDef methods[] = {
    {"walk", (PyCFunction)(void (*)(void))walk, METH_VARARGS | METH_KEYWORDS,
     "Visit rows of a field: redraw them from `uniforms`, write their `energies`, or add to `counts`."},
    {"pairs", (PyCFunction)(void (*)(void))pairs, METH_VARARGS | METH_KEYWORDS,
     "The same for a field of pixel pairs."},
    {"classes", (PyCFunction)(void (*)(void))classes, METH_VARARGS | METH_KEYWORDS,
     "Sweep a field of pixel pairs with few levels, once for each of `keys`."},
    {"patterns", (PyCFunction)(void (*)(void))patterns, METH_VARARGS | METH_KEYWORDS,
     "The same for a field of patterns of phases."},
    {"transport", (PyCFunction)(void (*)(void))transport, METH_VARARGS | METH_KEYWORDS,
     "Move the windows of `images` into the bins of a joint histogram, and add to `counts`."},
    {"projection", (PyCFunction)(void (*)(void))projection, METH_VARARGS | METH_KEYWORDS,
     "One pass of projection over some rows."},
    {"instruction_set", instruction_set, METH_NOARGS, "avx2, neon or portable: the best that can run."},
    {0},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_doc = "The Gibbs sweep.", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
