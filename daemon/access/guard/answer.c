/* Gives the kernel its answers, and tells the daemon of denials. */
#include <unistd.h>

#include "base/io.h"
#include "daemon/access/guard/opener.h"
#include "daemon/access/guard/state.h"

enum { QUIET_SECONDS = 60, MOST_DENIALS_REMEMBERED = 65536, REPEAT_BITS = 32 };

#define MOST_UNSENT_BYTES (16 * MIB)

static void respond(const question *q, uint32_t response)
{
    (void)write_fully(q->listener, &(struct fanotify_response){q->fd, response},
                      sizeof(struct fanotify_response));
    close(q->fd);
}

void allow(const question *q)
{
    respond(q, FAN_ALLOW);
}

/* One program of one user gets an event a minute for one file. The next says how many were left
 * out. */
static bool is_worth_an_event(guard *g, const question *q, json_t *denial)
{
    uint64_t facts[] = {q->file.key, q->file.stamp, get_number(denial, "uid")};
    uint64_t key = hash_text(get_text(denial, "program"), hash_bytes(facts, sizeof facts, 0));
    uint64_t now = monotonic_ms() / 1000;
    uint64_t *last = map_find(&g->denials, key);
    if (last && now < (*last >> REPEAT_BITS) + QUIET_SECONDS) {
        ++*last;
        return false;
    }
    put_number(denial, "repeats", last ? (uint32_t)*last : 0);
    if (g->denials.count >= MOST_DENIALS_REMEMBERED)
        map_free(&g->denials);
    must(map_put(&g->denials, key, now << REPEAT_BITS));
    return true;
}

/* The process is looked at while it still waits, since it may end as soon as it has its answer. */
static void deny(guard *g, const question *q, const char *path, const json_t *finding)
{
    json_t *denial = must_have(json_deep_copy(finding));
    describe_opener(q->pid, denial);
    g->counted->denied++;
    respond(q, FAN_DENY);
    put_path(denial, path);
    if (g->link.output.count < MOST_UNSENT_BYTES && is_worth_an_event(g, q, denial))
        link_send_json(&g->link, (link_header){.type = GUARD_DENIED}, denial);
    json_decref(denial);
}

static void follow_policy(guard *g, const question *q, const char *path, unscanned_kind kind,
                          const json_t *finding)
{
    g->counted->unscanned[kind]++;
    if (g->settings->denies_unscanned)
        deny(g, q, path, finding);
    else
        allow(q);
}

void answer_with_finding(guard *g, const question *q, const char *path, const json_t *finding)
{
    const char *verdict = get_text(finding, "verdict");
    if (strcmp(verdict, "infected") == 0)
        deny(g, q, path, finding);
    else
        follow_policy(g, q, path,
                      strcmp(verdict, "incomplete") == 0 ? UNSCANNED_INCOMPLETE : UNSCANNED_ERROR,
                      finding);
}

void answer_unscanned(guard *g, const question *q, const char *path, unscanned_kind kind)
{
    json_t *finding =
        error_finding(kind == UNSCANNED_TIMEOUT ? "there was no verdict within block_seconds"
                                                : "too many programs were waiting");
    follow_policy(g, q, path, kind, finding);
    json_decref(finding);
}
