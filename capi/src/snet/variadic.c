/* The variadic entries of the standard table, which stable Rust cannot define. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tally_snet.h"

int tally_shim_svp_vout(dispatcher_t *cb, va_list arguments) {
    const char *kinds = svp_output_kinds(cb);
    if (!kinds) return tally_last_error();
    svp_value values[SVP_MAX_VALUES];
    size_t count = 0;
    for (; kinds[count]; count++) {
        if (kinds[count] == 't') {
            values[count].tag = va_arg(arguments, tagval_t);
        } else {
            values[count].field = va_arg(arguments, fieldref_t);
        }
    }
    return svp_standard_out_array(cb, count ? values : NULL, count);
}

int tally_shim_svp_out(dispatcher_t *cb, ...) {
    va_list arguments;
    va_start(arguments, cb);
    int status = tally_shim_svp_vout(cb, arguments);
    va_end(arguments);
    return status;
}

int tally_shim_svp_vlog(dispatcher_t *cb, int level, const char *format, va_list arguments) {
    if (!format) return svp_standard_log_text(cb, level, NULL);
    /* This is how svp_log passes plain text, which may be null and needs no copy. */
    if (!strcmp(format, "%s")) {
        return svp_standard_log_text(cb, level, va_arg(arguments, const char *));
    }
    char start[512];
    int kept = errno;
    va_list again;
    va_copy(again, arguments);
    int length = vsnprintf(start, sizeof start, format, arguments);
    char *whole = length >= (int)sizeof start ? malloc((size_t)length + 1) : NULL;
    errno = kept; /* For `%m`. */
    if (whole) vsnprintf(whole, (size_t)length + 1, format, again);
    va_end(again);
    errno = kept;
    /* A line that cannot be formatted, or held, is still worth its format or its start. */
    int status = svp_standard_log_text(cb, level, length < 0 ? format : whole ? whole : start);
    kept = errno;
    free(whole);
    errno = kept;
    return status;
}

int tally_shim_svp_log(dispatcher_t *cb, int level, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int status = tally_shim_svp_vlog(cb, level, format, arguments);
    va_end(arguments);
    return status;
}
