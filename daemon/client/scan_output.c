#include "daemon/client/scan_output.h"

#include <unistd.h>

#include "base/io.h"

enum { PROGRESS_MS = 100, BYTES_PER_ROW = 16 };

static bool wants_colour(void)
{
    const char *refusal = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(refusal && *refusal) &&
           !(terminal && strcmp(terminal, "dumb") == 0);
}

void scan_output_begin(scan_output *out)
{
    bool is_quiet = out->hides_what_passes && out->hides_summary;
    out->shows_progress =
        !is_quiet && isatty(STDERR_FILENO) && !(out->as_json && isatty(STDOUT_FILENO));
    out->has_colour = wants_colour();
    out->started_ms = out->progress_ms = monotonic_ms();
}

static uint64_t file_count(const scan_output *out)
{
    return out->verdicts[SIGSIFT_CLEAN] + out->verdicts[SIGSIFT_INFECTED] +
           out->verdicts[SIGSIFT_INCOMPLETE] + out->verdicts[SIGSIFT_ERROR];
}

void clear_progress(scan_output *out)
{
    if (out->has_progress_line)
        fputs("\r\033[K", stderr);
    out->has_progress_line = false;
}

void show_progress(scan_output *out)
{
    if (!out->shows_progress || monotonic_ms() - out->progress_ms < PROGRESS_MS)
        return;
    out->progress_ms = monotonic_ms();
    out->has_progress_line = true;
    fprintf(stderr, "\rScanning: %lu file%s, %s, %lu infected, %lu s\033[K", file_count(out),
            plural(file_count(out)), show_size(out->bytes).text, out->verdicts[SIGSIFT_INFECTED],
            (out->progress_ms - out->started_ms) / 1000);
}

/* The bytes of the match stand between brackets. */
static void dump_row(const uint8_t *bytes, size_t count, uint64_t offset, uint64_t match_start,
                     uint64_t match_end)
{
    printf("      %08lx ", offset);
    for (size_t i = 0; i <= BYTES_PER_ROW; i++) {
        bool opens = i < count && offset + i == match_start;
        bool closes = i > 0 && i <= count && offset + i == match_end;
        if (opens)
            putchar('[');
        else if (closes)
            putchar(']');
        else
            putchar(' ');
        if (i < count)
            printf("%02x", bytes[i]);
        else if (i < BYTES_PER_ROW)
            fputs("  ", stdout);
    }
    fputs(" |", stdout);
    for (size_t i = 0; i < count; i++)
        putchar(bytes[i] >= ' ' && bytes[i] < 0x7F ? bytes[i] : '.');
    puts("|");
}

static void explain_part(const json_t *part)
{
    uint8_t bytes[sizeof((sigsift_evidence){0}.context)];
    slice hex = slice_of(get_text(part, "context"));
    uint64_t start = get_number(part, "offset");
    uint64_t length = get_number(part, "length");
    const char *name = get_text(part, "pattern");
    print_line(stdout, "    pattern%s%s at %lu:", *name ? " " : "", name, start);
    if (hex.length > 2 * sizeof bytes || !hex_decode(hex, bytes))
        return;
    size_t count = hex.length / 2;
    for (size_t at = 0; at < count; at += BYTES_PER_ROW)
        dump_row(bytes + at, MIN(count - at, BYTES_PER_ROW),
                 get_number(part, "context_offset") + at, start, start + length);
}

static void explain_meta(const char *name, const json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++)
        explain_meta(name, json_array_get(value, i));
    if (json_is_integer(value))
        print_line(stdout, "    %s: %lld", name, json_integer_value(value));
    else if (json_is_boolean(value))
        print_line(stdout, "    %s: %s", name, json_is_true(value) ? "true" : "false");
    else if (json_is_string(value) && strcmp(name, "description") != 0)
        print_line(stdout, "    %s: %s", name, json_string_value(value));
}

static void explain_labels(const json_t *hit)
{
    explain_meta("tag", json_object_get(hit, "tags"));
    json_t *meta = json_object_get(hit, "meta");
    for (void *at = json_object_iter(meta); at; at = json_object_iter_next(meta, at))
        explain_meta(json_object_iter_key(at), json_object_iter_value(at));
}

static void explain_hit(const json_t *hit)
{
    const json_t *parts = json_object_get(hit, "parts");
    if (!parts)
        return;
    if (get_number(hit, "line"))
        print_line(stdout, "  %s, from %s:%lu", get_text(hit, "signature"), get_text(hit, "source"),
                   get_number(hit, "line"));
    else
        print_line(stdout, "  %s, from %s", get_text(hit, "signature"), get_text(hit, "source"));
    if (*get_text(hit, "description"))
        print_line(stdout, "    %s", get_text(hit, "description"));
    explain_labels(hit);
    for (size_t i = 0; i < json_array_size(parts); i++)
        explain_part(json_array_get(parts, i));
}

static void print_in_colour(const scan_output *out, sigsift_verdict verdict, const char *text)
{
    static const char *const colours[] = {[SIGSIFT_CLEAN] = "32",
                                          [SIGSIFT_INFECTED] = "1;31",
                                          [SIGSIFT_INCOMPLETE] = "33",
                                          [SIGSIFT_ERROR] = "35"};
    buffer safe = {0};
    append_safely(&safe, text);
    if (out->has_colour)
        printf("\033[%sm%s\033[0m\n", colours[verdict], buffer_text(&safe));
    else
        puts(buffer_text(&safe));
    VECTOR_FREE(&safe);
}

static void print_finding(const scan_output *out, const char *path, const json_t *finding)
{
    json_t *line = must_have(json_object());
    put_path(line, path);
    must(json_object_update_new(line, finding
                                          ? json_deep_copy(finding)
                                          : json_pack("{sss[]}", "verdict", "clean", "hits")) == 0);
    json_object_del(line, "id");
    json_object_del(line, "seq");
    json_object_del(line, "retry");
    if (out->as_json) {
        print_json_line(line);
    } else {
        char *text = describe_finding(line);
        print_in_colour(out, verdict_of_finding(finding), text);
        free(text);
        const json_t *hits = json_object_get(line, "hits");
        for (size_t i = 0; i < json_array_size(hits); i++)
            explain_hit(json_array_get(hits, i));
    }
    json_decref(line);
}

void show_result(scan_output *out, const char *path, uint64_t size, const json_t *finding)
{
    sigsift_verdict verdict = verdict_of_finding(finding);
    out->verdicts[verdict]++;
    out->bytes += size;
    out->quarantined += *get_text(finding, "quarantine_id") != '\0';
    bool is_accepted = verdict == SIGSIFT_INCOMPLETE &&
                       are_all_accepted(causes_of_finding(finding), out->accepted);
    out->accepted_files += is_accepted;
    if (out->hides_what_passes && (is_accepted || verdict == SIGSIFT_CLEAN))
        return;
    if (verdict == SIGSIFT_CLEAN) {
        if (!out->as_json)
            return;
        /* Most files are clean, so their line is printed without building any JSON. */
        if (needs_no_escapes(path)) {
            printf("{\"path\":\"%s\",\"verdict\":\"clean\",\"hits\":[]}\n", path);
            return;
        }
    }
    clear_progress(out);
    print_finding(out, path, finding);
}

void show_failure(scan_output *out, const char *path, const char *reason)
{
    json_t *finding = error_finding(reason);
    show_result(out, path, 0, finding);
    json_decref(finding);
}

static void print_summary(const scan_output *out, bool is_complete, sigsift_verdict overall)
{
    const uint64_t *count = out->verdicts;
    buffer text = {0};
    PRINT(&text,
          "%s %lu file%s (%s) in %.2f s: %lu clean, %lu infected, %lu incomplete, %lu error%s",
          is_complete ? "Scanned" : "Broke off after", file_count(out), plural(file_count(out)),
          show_size(out->bytes).text, (double)(monotonic_ms() - out->started_ms) / 1000,
          count[SIGSIFT_CLEAN], count[SIGSIFT_INFECTED], count[SIGSIFT_INCOMPLETE],
          count[SIGSIFT_ERROR], plural(count[SIGSIFT_ERROR]));
    if (out->quarantined)
        PRINT(&text, "; quarantined %lu", out->quarantined);
    if (out->accepted_files)
        PRINT(&text, "; accepted %lu of the incomplete", out->accepted_files);
    if (out->excluded)
        PRINT(&text, "; excluded %lu", out->excluded);
    if (out->passed_over)
        PRINT(&text, "; passed over %lu link%s or special file%s", out->passed_over,
              plural(out->passed_over), plural(out->passed_over));
    print_in_colour(out, overall, buffer_text(&text));
    VECTOR_FREE(&text);
}

int scan_output_end(scan_output *out, bool is_complete)
{
    bool have_all_passed = out->verdicts[SIGSIFT_CLEAN] + out->accepted_files == file_count(out);
    sigsift_verdict overall = is_complete && have_all_passed ? SIGSIFT_CLEAN : SIGSIFT_INCOMPLETE;
    if (out->verdicts[SIGSIFT_INFECTED])
        overall = SIGSIFT_INFECTED;
    clear_progress(out);
    if (!out->as_json && !out->hides_summary)
        print_summary(out, is_complete, overall);
    return overall == SIGSIFT_INFECTED ? EXIT_FOUND : exit_code_for(overall == SIGSIFT_CLEAN);
}
