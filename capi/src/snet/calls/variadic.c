/* The variadic entries of the standard table, which stable Rust cannot define. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tally_snet.h"

/* Sends the values of these `kinds`, after the number of their `variant` unless that is 0. */
static int send_values(dispatcher_t *cb, int variant, const char *kinds, va_list arguments) {
    /* No longer than it has to be: the boxes after this one run beneath it. */
    svp_value values[1 + strlen(kinds)];
    size_t count = 0;
    if (variant) values[count++].tag = variant;
    for (; *kinds; kinds++) {
        if (*kinds == 't') {
            values[count++].tag = va_arg(arguments, tagval_t);
        } else {
            values[count++].field = va_arg(arguments, fieldref_t);
        }
    }
    return svp_standard_out_array(cb, count ? values : NULL, count);
}

int tally_shim_svp_vout_variant(dispatcher_t *cb, int variant, va_list arguments) {
    const char *kinds = svp_variant_kinds(cb, variant);
    if (!kinds) return tally_last_error();
    return send_values(cb, *svp_output_kinds(cb) == 'v' ? variant : 0, kinds, arguments);
}

int tally_shim_svp_vout(dispatcher_t *cb, va_list arguments) {
    const char *kinds = svp_output_kinds(cb);
    if (!kinds) return tally_last_error();
    if (*kinds != 'v') return send_values(cb, 0, kinds, arguments);
    int variant = va_arg(arguments, int);
    return tally_shim_svp_vout_variant(cb, variant, arguments);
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
