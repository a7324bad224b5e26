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

/* NULL if none of the flags has one. */
static const char *heuristic_name(unsigned unread)
{
    static const named_cause names[] = {
        {"Heuristics.Encrypted.PDF", SIGSIFT_UNREAD_ENCRYPTED_PDF},
        {"Heuristics.Encrypted.OLE2", SIGSIFT_UNREAD_ENCRYPTED_OFFICE},
        {"Heuristics.Encrypted.Zip",
         SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE | SIGSIFT_UNREAD_ENCRYPTED_OTHER},
        {"Heuristics.Limits.Exceeded.MaxRecursion", SIGSIFT_UNREAD_TOO_DEEP},
        {"Heuristics.Limits.Exceeded.MaxFiles", SIGSIFT_UNREAD_TOO_MANY},
        {"Heuristics.Limits.Exceeded.MaxScanSize", SIGSIFT_UNREAD_TOO_LARGE},
        {"Heuristics.Limits.Exceeded.MaxScanTime", SIGSIFT_UNREAD_TOO_SLOW},
        {"Heuristics.Limits.Exceeded.Unreadable",
         SIGSIFT_UNREAD_DAMAGED | SIGSIFT_UNREAD_UNSUPPORTED},
    };
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (unread & names[i].flags)
            return names[i].name;
    }
    return NULL;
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

void clamd_reply_ok(const clamd_frame *frame, const char *label)
{
    reply_about(frame, label, "OK", "");
}

bool clamd_lets_through(const clamd_frame *frame, const job *scanned)
{
    const network *net = frame->to->net;
    if (scanned->result.verdict != SIGSIFT_INCOMPLETE)
        return scanned->result.verdict == SIGSIFT_CLEAN;
    bool passes = are_all_accepted(scanned->storage.unread, net->settings->clamd_incomplete.passed);
    net->daemon->counted->let_through += passes;
    return passes;
}

/* FOUND is stricter than ERROR, since some filters deliver what the scanner failed on. */
void clamd_reply_finding(const clamd_frame *frame, const job *scanned, bool every_signature)
{
    const sigsift_result *result = &scanned->result;
    const char *heuristic = heuristic_name(scanned->storage.unread &
                                           frame->to->net->settings->clamd_incomplete.heuristic);
    if (result->verdict == SIGSIFT_INFECTED)
        reply_with_hits(frame, scanned->path, result->hits,
                        every_signature ? result->hit_count : 1);
    else if (result->verdict == SIGSIFT_INCOMPLETE && heuristic)
        reply_about(frame, scanned->path, heuristic, " FOUND");
    else
        reply_with_reason(frame, scanned->path, result->reason);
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
        frame, "ClamAV %s/%lu/%s%s",
        frame->to->net->settings->has_plain_version ? "1.4.0"
                                                    : "1.4-compatible sigsift " SIGSIFT_VERSION,
        daemon.cvd_version, date,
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
