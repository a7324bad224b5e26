/* Shows a scan's results, its progress and its summary. */
#pragma once

#include "daemon/client/client.h"

typedef struct {
    /* Set by the caller: */
    bool as_json;
    bool hides_what_passes; /* Clean files, and incomplete ones that are accepted. */
    bool hides_summary;
    unsigned accepted; /* Flags of sigsift_unread that do not change the exit code. */

    bool has_colour;
    bool shows_progress;
    bool has_progress_line;
    uint64_t started_ms;
    uint64_t progress_ms;
    uint64_t verdicts[SIGSIFT_ERROR + 1];
    uint64_t accepted_files;
    uint64_t quarantined;
    uint64_t bytes;
    uint64_t passed_over;
    uint64_t excluded;
} scan_output;

void scan_output_begin(scan_output *out);

/* `finding` is the daemon's reply, or NULL for a clean file. */
void show_result(scan_output *out, const char *path, uint64_t size, const json_t *finding);
void show_failure(scan_output *out, const char *path, const char *reason);
void show_progress(scan_output *out);
void clear_progress(scan_output *out);

/* Returns the exit code. `is_complete` is false if the scan broke off. */
int scan_output_end(scan_output *out, bool is_complete);
