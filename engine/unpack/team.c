#include "engine/unpack/team.h"

#include <pthread.h>
#include <stdatomic.h>

#include "base/io.h"
#include "engine/database/limits.h"

typedef struct {
    enum { OPEN, BEING_SCREENED, CLEAN } state;
    uint64_t members;
    uint64_t expanded;
    uint64_t pdfs_read;
    uint64_t password_rounds;
    int64_t work_gained; /* A file earns work by its size, and mostly spends less. */
    sigsift_counters counters;
} screening;

struct sigsift_team {
    pthread_mutex_t lock; /* Also for all that changes in its offers. */
    pthread_cond_t entry_done;
    offer *newest;
    void (*call_for_help)(void *user);
    void *user;
};

struct offer {
    offer *older;
    unpacker *owner;
    screen_fn *screen;
    const void *archive;
    size_t count;

    /* Where the archive lies, as the owner's state said when it made the offer. */
    unpacker position;
    buffer chain_of_names;
    sigsift_request request;
    uint64_t deadline_ms;

    size_t first_open;
    size_t end_of_open;
    unsigned helpers;
    atomic_bool is_withdrawn;
    screening entries[];
};

sigsift_team *sigsift_team_new(void (*call_for_help)(void *user), void *user)
{
    sigsift_team *team = malloc(sizeof *team);
    if (team)
        *team = (sigsift_team){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, NULL,
                               call_for_help, user};
    return team;
}

void sigsift_team_free(sigsift_team *team)
{
    free(team);
}

offer *offer_entries(unpacker *u, size_t count, screen_fn *screen, const void *archive)
{
    sigsift_team *team = u->team;
    const findings *report = u->report;
    offer *o = team ? calloc(1, sizeof *o + count * sizeof(screening)) : NULL;
    if (!o)
        return NULL;
    *o = (offer){NULL,
                 u,
                 screen,
                 archive,
                 count,
                 *u,
                 .request = report->request,
                 .deadline_ms = monotonic_ms() + findings_ms_left(report),
                 .end_of_open = count};
    if (!buffer_printf(&o->chain_of_names, "%s", buffer_text(&report->member))) {
        free(o);
        return NULL;
    }
    pthread_mutex_lock(&team->lock);
    o->older = team->newest;
    team->newest = o;
    pthread_mutex_unlock(&team->lock);
    team->call_for_help(team->user);
    return o;
}

static void add_counters(sigsift_counters *total, const sigsift_counters *added)
{
    total->bytes += added->bytes;
    total->gate_candidates += added->gate_candidates;
    total->rolled += added->rolled;
    total->hash_hits += added->hash_hits;
    total->collisions += added->collisions;
    total->verified_hits += added->verified_hits;
}

/* False, with nothing charged, if the entry might have met a limit in its turn. */
static bool charge(unpacker *u, const screening *cost)
{
    findings *report = u->report;
    bool fits = u->members + cost->members <= u->limits.max_members &&
                u->expanded + cost->expanded <= u->limits.max_expanded &&
                u->password_rounds + cost->password_rounds <= MOST_PASSWORD_ROUNDS &&
                report->work >= WORK_FOR_A_FILE; /* The helper had that. */
    if (!fits)
        return false;
    u->members += cost->members;
    u->expanded += cost->expanded;
    u->pdfs_read += cost->pdfs_read;
    u->password_rounds += cost->password_rounds;
    report->work += cost->work_gained;
    add_counters(&report->result.counters, &cost->counters);
    return true;
}

bool offer_take_if_clean(offer *o, size_t entry)
{
    if (!o || entry >= o->count)
        return false;
    sigsift_team *team = o->position.team;
    pthread_mutex_lock(&team->lock);
    o->first_open = entry + 1;
    /* To wait is quicker than to start again. Meanwhile the owner's caller may end the scan. */
    for (bool goes_on = true; goes_on && o->entries[entry].state == BEING_SCREENED;) {
        uint64_t until = clock_ns(CLOCK_MONOTONIC) + 50000000;
        pthread_cond_clockwait(
            &team->entry_done, &team->lock, CLOCK_MONOTONIC,
            &(struct timespec){(time_t)(until / 1000000000), (long)(until % 1000000000)});
        pthread_mutex_unlock(&team->lock);
        goes_on = findings_go_on(o->owner->report, MIB);
        pthread_mutex_lock(&team->lock);
    }
    screening outcome = o->entries[entry];
    pthread_mutex_unlock(&team->lock);
    return outcome.state == CLEAN && charge(o->owner, &outcome);
}

void offer_withdraw(offer *o)
{
    if (!o)
        return;
    sigsift_team *team = o->position.team;
    pthread_mutex_lock(&team->lock);
    o->is_withdrawn = true;
    offer **link = &team->newest;
    while (*link != o)
        link = &(*link)->older;
    *link = o->older;
    while (o->helpers)
        pthread_cond_wait(&team->entry_done, &team->lock);
    pthread_mutex_unlock(&team->lock);
    VECTOR_FREE(&o->chain_of_names);
    free(o);
}

typedef struct {
    offer *taken;
    bool (*keep_going)(void *user);
    void *user;
} helper;

static bool may_go_on_helping(void *user)
{
    const helper *h = user;
    return !h->taken->is_withdrawn && h->keep_going(h->user);
}

static screening screen_entry(helper *h, unpacker *u, size_t entry)
{
    const offer *o = h->taken;
    findings *report = u->report;
    sigsift_request request = {o->request.path, o->request.all, o->request.explain,
                               may_go_on_helping, h};
    findings_begin(report, &request, o->deadline_ms - MIN(o->deadline_ms, monotonic_ms()));
    sigsift_limits own_limits = u->limits;
    unpacker_reset(u);
    u->team = NULL;
    u->limits = o->position.limits;
    u->file_owner = o->position.file_owner;
    u->depth = o->position.depth;
    u->named_length = o->position.named_length;
    u->container_size = o->position.container_size;
    bool is_clean = buffer_printf(&report->member, "%s", buffer_text(&o->chain_of_names)) &&
                    o->screen(u, o->archive, entry) && report->hits.count == 0 &&
                    report->misses == 0;
    screening outcome = {is_clean ? CLEAN : OPEN,
                         u->members,
                         u->expanded,
                         u->pdfs_read,
                         u->password_rounds,
                         report->work - WORK_FOR_A_FILE,
                         report->result.counters};
    u->limits = own_limits;
    u->team = o->position.team;
    return outcome;
}

/* The oldest comes first, since its pieces are the largest. */
static offer *offer_with_open_entry(const sigsift_team *team)
{
    offer *oldest = NULL;
    for (offer *o = team->newest; o; o = o->older)
        oldest = o->first_open < o->end_of_open ? o : oldest;
    return oldest;
}

bool team_help(sigsift_team *team, unpacker *u, bool (*keep_going)(void *user), void *user)
{
    helper h = {NULL, keep_going, user};
    while (keep_going(user)) {
        pthread_mutex_lock(&team->lock);
        offer *o = h.taken = offer_with_open_entry(team);
        if (!o) {
            pthread_mutex_unlock(&team->lock);
            return false;
        }
        size_t entry = --o->end_of_open;
        o->entries[entry].state = BEING_SCREENED;
        o->helpers++;
        pthread_mutex_unlock(&team->lock);

        screening outcome = screen_entry(&h, u, entry);

        pthread_mutex_lock(&team->lock);
        o->entries[entry] = outcome;
        o->helpers--;
        pthread_cond_broadcast(&team->entry_done);
        pthread_mutex_unlock(&team->lock);
    }
    return true;
}
