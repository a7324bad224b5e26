/* Writes clamd's records, so that no name or reason can be mistaken for another verdict. */
#include <stdarg.h>
#include <time.h>

#include "daemon/protocols/clamd/clamd.h"
#include "daemon/server/server.h"

void clamd_reply(const clamd_frame *frame, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *record = format_arguments(format, arguments);
    va_end(arguments);
    size_t length = strlen(record);
    record[length] = frame->terminator;
    connection *c = frame->to;
    if (frame->id)
        PRINT(&c->wire.output, "%lu: ", frame->id);
    must(buffer_append(&c->wire.output, record, length + 1));
    free(record);
    /* Some clients need each read to hold whole records, so each leaves in a write of its own. */
    if (!frame->id && !c->is_closed)
        channel_flush(&c->wire);
    connection_touch(c);
}

static char *with_replaced(const char *text, const char *unwanted, char replacement)
{
    char *copy = copy_text(text);
    for (char *at = copy; (at = strpbrk(at, unwanted));)
        *at++ = replacement;
    return copy;
}

static void reply_about(const clamd_frame *frame, const char *label, const char *text,
                        const char *ending)
{
    char *safe_label = with_replaced(label, frame->terminator ? "\r\n" : "", '?');
    clamd_reply(frame, "%s: %s%s", safe_label, text, ending);
    free(safe_label);
}

void clamd_reply_error(const clamd_frame *frame, const char *label, const char *our_words)
{
    reply_about(frame, label, our_words, " ERROR");
}

/* It may name a member of an archive, which the sender chose. */
static void reply_with_reason(const clamd_frame *frame, const char *label, const char *reason)
{
    char *safe = copy_text(reason);
    for (char *at = safe; *at; at++) {
        if (*at < ' ' || *at == 0x7F)
            *at = '?';
        else if (*at == ':')
            *at = ',';
        else if (strncmp(at, "OK", 2) == 0 || strncmp(at, "FOUND", 5) == 0)
            at[1] = (char)ascii_lower((uint8_t)at[1]);
    }
    clamd_reply_error(frame, label, safe);
    free(safe);
}

static const char *heuristic_name(sigsift_cause cause)
{
    switch (cause) {
    case SIGSIFT_CAUSE_ENCRYPTED:
        return "Heuristics.Encrypted.Zip";
    case SIGSIFT_CAUSE_DEPTH_LIMIT:
        return "Heuristics.Limits.Exceeded.MaxRecursion";
    case SIGSIFT_CAUSE_MEMBER_LIMIT:
        return "Heuristics.Limits.Exceeded.MaxFiles";
    case SIGSIFT_CAUSE_SIZE_LIMIT:
        return "Heuristics.Limits.Exceeded.MaxScanSize";
    case SIGSIFT_CAUSE_TIME_LIMIT:
    case SIGSIFT_CAUSE_WORK_LIMIT:
        return "Heuristics.Limits.Exceeded.MaxScanTime";
    case SIGSIFT_CAUSE_DAMAGED:
        return "Heuristics.Limits.Exceeded.Unreadable";
    default:
        return NULL;
    }
}

void clamd_reply_verdict(const clamd_frame *frame, const char *label, const job *j,
                         bool every_signature)
{
    const char *heuristic =
        frame->to->host->settings->incomplete_as_heuristics ? heuristic_name(j->cause) : NULL;
    if (j->verdict == SIGSIFT_CLEAN)
        reply_about(frame, label, "OK", "");
    else if (j->verdict == SIGSIFT_INCOMPLETE && heuristic)
        reply_about(frame, label, heuristic, " FOUND");
    else if (j->verdict != SIGSIFT_INFECTED)
        reply_with_reason(frame, label, get_text(j->finding, "reason"));
    for (size_t i = 0; job_signature(j, i) && (i == 0 || every_signature); i++) {
        char *name = with_replaced(job_signature(j, i), ": \t\r\n", '_');
        reply_about(frame, label, name, " FOUND");
        free(name);
    }
}

void clamd_reply_version(const clamd_frame *frame, bool with_commands)
{
    const json_t *facts = frame->to->host->scanners.facts;
    time_t built = (time_t)get_number(
        facts, get_number(facts, "cvd_version") ? "cvd_time" : "signatures_modified");
    struct tm parts = {0};
    char date[64];
    gmtime_r(&built, &parts);
    strftime(date, sizeof date, "%a %b %e %H:%M:%S %Y", &parts);
    clamd_reply(
        frame, "ClamAV 1.4-compatible sigsift %s/%lu/%s%s", sigsift_version(),
        get_number(facts, "cvd_version"), date,
        with_commands
            ? "| COMMANDS: SCAN QUIT RELOAD PING CONTSCAN VERSIONCOMMANDS VERSION END SHUTDOWN "
              "MULTISCAN FILDES STATS IDSESSION INSTREAM DETSTATSCLEAR DETSTATS ALLMATCHSCAN"
            : "");
}

void clamd_reply_stats(const clamd_frame *frame)
{
    const server *host = frame->to->host;
    uint64_t threads = host->settings->threads;
    uint64_t busy = MIN(host->scanners.job_count, threads);
    clamd_reply(frame,
                "POOLS: 1\n\nSTATE: VALID PRIMARY\nTHREADS: live %lu  idle %lu max %lu "
                "idle-timeout 30\nQUEUE: %lu items\n\tSTATS 0.000000 \n\n"
                "MEMSTATS: heap N/A mmap N/A used N/A free N/A releasable N/A pools 1 pools_used "
                "0.000M pools_total 0.000M\nEND",
                threads, threads - busy, threads, host->scanners.job_count - busy);
}
