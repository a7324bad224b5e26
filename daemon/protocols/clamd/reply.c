/* Writes clamd's records, so that no name or reason can be mistaken for another verdict. */
#include <stdarg.h>
#include <time.h>

#include "daemon/protocols/clamd/clamd.h"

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
    case SIGSIFT_CAUSE_UNSUPPORTED:
        return "Heuristics.Limits.Exceeded.Unreadable";
    default:
        return NULL;
    }
}

static void reply_with_hits(const clamd_frame *frame, const char *label, const sigsift_hit *hits,
                            size_t count)
{
    for (size_t i = 0; i < count; i++) {
        char *name = with_replaced(hits[i].signature, ": \t\r\n", '_');
        reply_about(frame, label, name, " FOUND");
        free(name);
    }
}

void clamd_reply_verdict(const clamd_frame *frame, const char *label, const sigsift_result *result,
                         bool every_signature)
{
    bool wants_heuristic =
        result->verdict == SIGSIFT_INCOMPLETE && frame->to->net->settings->incomplete_as_heuristics;
    if (result->verdict == SIGSIFT_CLEAN)
        reply_about(frame, label, "OK", "");
    else if (result->verdict == SIGSIFT_INFECTED)
        reply_with_hits(frame, label, result->hits, every_signature ? result->hit_count : 1);
    else if (wants_heuristic && heuristic_name(result->cause))
        reply_about(frame, label, heuristic_name(result->cause), " FOUND");
    else
        reply_with_reason(frame, label, result->reason);
}

void clamd_reply_version(const clamd_frame *frame, bool with_commands)
{
    daemon_summary daemon = summarise_daemon(frame->to);
    time_t built = daemon.signatures_built;
    struct tm parts = {0};
    char date[64];
    gmtime_r(&built, &parts);
    strftime(date, sizeof date, "%a %b %e %H:%M:%S %Y", &parts);
    clamd_reply(
        frame, "ClamAV 1.4-compatible sigsift %s/%lu/%s%s", sigsift_version(), daemon.cvd_version,
        date,
        with_commands
            ? "| COMMANDS: SCAN QUIT RELOAD PING CONTSCAN VERSIONCOMMANDS VERSION END SHUTDOWN "
              "MULTISCAN FILDES STATS IDSESSION INSTREAM DETSTATSCLEAR DETSTATS ALLMATCHSCAN"
            : "");
}

void clamd_reply_stats(const clamd_frame *frame)
{
    uint64_t queue_depth = summarise_daemon(frame->to).queue_depth;
    uint64_t threads = frame->to->net->settings->threads;
    uint64_t busy = MIN(queue_depth, threads);
    clamd_reply(frame,
                "POOLS: 1\n\nSTATE: VALID PRIMARY\nTHREADS: live %lu  idle %lu max %lu "
                "idle-timeout 30\nQUEUE: %lu items\n\tSTATS 0.000000 \n\n"
                "MEMSTATS: heap N/A mmap N/A used N/A free N/A releasable N/A pools 1 pools_used "
                "0.000M pools_total 0.000M\nEND",
                threads, threads - busy, threads, queue_depth - busy);
}
