/* One network of boxes on two MPI ranks. Rank 0 runs `ramps` and `square`, rank 1 runs `total`, and
 * each record crosses as one MPI message. Run it with `mpiexec -n 2`. */
// pkg-config: mpich
// launcher: mpiexec -n 2
#include <limits.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tally_snet.h>

enum { VECTOR = SVP_FIRST_TYPE, RECORDS = 500 };
enum { MESSAGE_RECORD, MESSAGE_END };

static void require(bool condition, const char *what) {
    if (condition) return;
    fprintf(stderr, "failed: %s (last error: %s)\n", what, tally_last_error_message());
    MPI_Abort(MPI_COMM_WORLD, 1);
}

/* ---- The language: vectors of double, between machines that store them alike ----------------- */

static void *vector_alloc(void *context, typeid_t type, size_t size, size_t *realsize) {
    (void)context, (void)type;
    *realsize = size ? size : 1;
    return calloc(*realsize, sizeof(double));
}

static void vector_free(void *context, typeid_t type, size_t size, void *data) {
    (void)context, (void)type, (void)size;
    free(data);
}

static void *vector_copy(void *context, typeid_t type, size_t size, void *data) {
    size_t realsize;
    void *copy = vector_alloc(context, type, size, &realsize);
    return copy ? memcpy(copy, data, size * sizeof(double)) : NULL;
}

static size_t getsersize(void *context, typeid_t type, size_t size, const void *data) {
    (void)context, (void)type, (void)data;
    return size * sizeof(double);
}

static int serialize(void *context, typeid_t type, size_t size, const void *data, char *buffer,
                     size_t length) {
    (void)context, (void)type, (void)size;
    memcpy(buffer, data, length);
    return 0;
}

static size_t getdesersize(void *context, typeid_t type, const char *buffer, size_t length) {
    (void)context, (void)type, (void)buffer;
    return length / sizeof(double);
}

static int deserialize(void *context, typeid_t type, const char *buffer, size_t length, void **data,
                       size_t *size) {
    (void)context, (void)type;
    if (length != *size * sizeof(double)) return 1;
    memcpy(*data, buffer, length);
    return 0;
}

/* ---- The boxes ------------------------------------------------------------------------------- */

/* {<count>} -> {<n>, vector}: the numbers 1 to n, for each n up to count. */
static int ramps(dispatcher_t *cb, tagval_t count) {
    for (int n = 1; n <= count; n++) {
        fieldref_t vector = svp_new(cb, n, VECTOR);
        double *elements;
        if (svp_access(cb, vector, &elements) != 1) return 1;
        for (int i = 0; i < n; i++) elements[i] = i + 1;
        if (svp_out(cb, n, vector)) return 1;
    }
    return 0;
}

/* {<n>, vector} -> {<n>, vector} */
static int square(dispatcher_t *cb, tagval_t n, fieldref_t vector) {
    double *elements;
    size_t size;
    if (svp_getmd(cb, vector, &size, NULL, NULL) == 0) vector = svp_clone(cb, vector);
    if (svp_access(cb, vector, &elements) != 1) return 1;
    for (size_t i = 0; i < size; i++) elements[i] *= elements[i];
    return svp_out(cb, n, vector);
}

/* {<n>, vector} -> {<n>, <sum>} */
static int total(dispatcher_t *cb, tagval_t n, fieldref_t vector) {
    double *elements, sum = 0;
    size_t size;
    typeid_t type;
    if (svp_getmd(cb, vector, &size, &type, NULL) < 0 || type != VECTOR) return 1;
    svp_access(cb, vector, &elements);
    for (size_t i = 0; i < size; i++) sum += elements[i];
    return svp_out(cb, n, (tagval_t)sum);
}

/* ---- The hosts ------------------------------------------------------------------------------- */

static svp_runtime *runtime;
static datalangid_t language;

static svp_box *new_box(const char *name, const char *signature, svp_box_fn function) {
    svp_box *box = svp_box_register(runtime, name, language, signature, function, NULL);
    require(box, name);
    return box;
}

static int send_message(const void *bytes, size_t size, void *context) {
    (void)context;
    return size > INT_MAX ||
           MPI_Send(bytes, (int)size, MPI_BYTE, 1, MESSAGE_RECORD, MPI_COMM_WORLD);
}

static int to_other_rank(svp_record *record, void *context) {
    tally_status status = svp_serialize_record(runtime, record, send_message, context);
    svp_record_free(record);
    return status;
}

static int to_box(svp_record *record, void *box) {
    return svp_box_run(box, record, to_other_rank, NULL);
}

static void first_half(void) {
    svp_box *source = new_box("ramps", "{<count>} -> {<n>, vector}", SVP_BOX(ramps));
    svp_box *next = new_box("square", "{<n>, vector} -> {<n>, vector}", SVP_BOX(square));
    svp_record *input = svp_record_new();
    svp_record_add_tag(input, RECORDS);
    require(svp_box_run(source, input, to_box, next) == TALLY_OK, "run the first half");
    MPI_Send(NULL, 0, MPI_BYTE, 1, MESSAGE_END, MPI_COMM_WORLD);
    svp_box_free(source);
    svp_box_free(next);
}

static int check_sum(svp_record *record, void *checked) {
    tagval_t n = 0, sum = 0;
    require(!svp_record_tag(record, 0, &n) && !svp_record_tag(record, 1, &sum), "read the output");
    require(n == ++*(int *)checked && sum == n * (n + 1) * (2 * n + 1) / 6, "the sum of squares");
    svp_record_free(record);
    return 0;
}

static void second_half(void) {
    svp_box *box = new_box("total", "{<n>, vector} -> {<n>, <sum>}", SVP_BOX(total));
    int checked = 0, size;
    for (MPI_Status status = {.MPI_TAG = MESSAGE_RECORD}; status.MPI_TAG != MESSAGE_END;) {
        MPI_Probe(0, MPI_ANY_TAG, MPI_COMM_WORLD, &status);
        MPI_Get_count(&status, MPI_BYTE, &size);
        void *bytes = malloc(size);
        require(bytes || !size, "allocate a message");
        MPI_Recv(bytes, size, MPI_BYTE, 0, status.MPI_TAG, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        if (status.MPI_TAG == MESSAGE_RECORD) {
            svp_record *record = svp_deserialize_record(runtime, bytes, size);
            require(record, "read a message");
            require(svp_box_run(box, record, check_sum, &checked) == TALLY_OK,
                    "run the second half");
        }
        free(bytes);
    }
    require(checked == RECORDS, "every record arrives");
    printf("%d records crossed from rank 0 to rank 1\n", checked);
    svp_box_free(box);
}

int main(int argc, char **argv) {
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    require(ranks == 2, "start this with mpiexec -n 2");

    regctx_t *reg = svp_reg_new();
    struct datamgr_cb data = {NULL, NULL, getsersize, serialize, getdesersize, deserialize};
    struct ema_typemgr_cb vectors = {vector_alloc, vector_free, vector_copy};
    language = svp_reg_datamgr(reg, &data, "vectors");
    require(!svp_reg_ema_typemgr_sized(reg, language, VECTOR, "vector", &vectors, sizeof(double)),
            "register");
    runtime = svp_runtime_start(reg);

    if (rank == 0) first_half();
    else second_half();

    size_t fields;
    require(svp_usage(runtime, &fields, NULL) == TALLY_OK && fields == 0, "no field is left");
    svp_runtime_free(runtime);
    MPI_Finalize();
}
