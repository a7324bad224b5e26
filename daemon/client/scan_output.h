/* Shows a scan's results, its progress and its summary. */
#pragma once

#include "daemon/client/client.h"

typedef struct {
    bool as_json;
    bool shows_progress;
    bool has_progress_line;
    uint64_t started_ms;
    uint64_t progress_ms;
    uint64_t verdicts[SIGSIFT_ERROR + 1];
    uint64_t bytes;
    uint64_t passed_over;
} scan_output;

scan_output scan_output_begin(bool as_json);

/* `finding` is the daemon's reply, or NULL for a clean file. */
void show_result(scan_output *out, const char *path, uint64_t size, const json_t *finding);
void show_failure(scan_output *out, const char *path, const char *reason);
void show_progress(scan_output *out);
void clear_progress(scan_output *out);

/* Returns the exit code. `is_complete` is false if the scan broke off. */
int scan_output_end(scan_output *out, bool is_complete);
