#include "daemon/quarantine/quarantine.h"

#include "base/io.h"
#include "daemon/quarantine/store.h"
#include "daemon/work/log.h"

/* Remembers where a job was going, while it makes a detour to confirm its item. */
typedef struct {
    quarantine *of;
    mailbox *home;
    task_fn *then;
} detour;

/* Since when the signature has taken how many files, within the brake's span. */
static json_t *recent_of(quarantine *q, const char *signature)
{
    uint64_t now = monotonic_ms();
    json_t *recent = json_object_get(q->recent, signature);
    if (!recent || now - get_number(recent, "since") > 1000 * q->settings->brake_seconds) {
        put_json(q->recent, signature, recent = must_have(json_object()));
        put_number(recent, "since", now);
    }
    return recent;
}

static bool may_take(quarantine *q, const char *signature)
{
    if (json_object_get(q->braked, signature))
        return false;
    uint64_t files = get_number(recent_of(q, signature), "files");
    if (files < q->settings->brake_files)
        return true;
    put_flag(q->braked, signature, true);
    log_line(LOG_ERR,
             "%s has taken %lu files within %lu s, and from now on only reports; if it is wrong, "
             "run: sigsift quarantine restore --signature NAME",
             signature, files, q->settings->brake_seconds);
    return false;
}

static bool pass_brake(quarantine *q, const job *j, problem *why)
{
    bool allowed = false;
    pthread_mutex_lock(&q->lock);
    for (size_t i = 0; job_signature(j, i); i++)
        allowed |= may_take(q, job_signature(j, i));
    pthread_mutex_unlock(&q->lock);
    return allowed || FAIL(why, "the brake is on, because this signature took too many files");
}

static void count_taken(quarantine *q, const job *j)
{
    pthread_mutex_lock(&q->lock);
    for (size_t i = 0; job_signature(j, i); i++) {
        json_t *recent = recent_of(q, job_signature(j, i));
        put_number(recent, "files", get_number(recent, "files") + 1);
    }
    pthread_mutex_unlock(&q->lock);
}

static void confirm(task *t)
{
    job *j = job_of(t);
    detour *way = j->detour;
    quarantine *q = way->of;
    if (j->seq && *get_text(j->finding, "quarantine_id"))
        store_confirm(q->store, get_text(j->finding, "quarantine_id"));
    j->home = way->home;
    j->then = way->then;
    free(way);
    if (j->home) {
        job_go_home(j);
    } else {
        job_release(j);
        free(j);
    }
    q->busy--;
}

static void record(quarantine *q, job *j)
{
    detour *way = j->detour = NEW(detour);
    *way = (detour){q, j->home, j->then};
    j->home = &q->thread.inbox;
    j->then = confirm;
    journal_record(q->events, j);
}

static void take(task *t)
{
    job *j = job_of(t);
    quarantine *q = j->stage;
    char id[QUARANTINE_ID_LENGTH + 1];
    problem why;
    take_outcome outcome = pass_brake(q, j, &why) ? store_take(q->store, j, id, &why) : FILE_EXEMPT;
    j->may_be_taken_later = outcome == FILE_NOT_TAKEN;
    if (outcome == FILE_TAKEN) {
        count_taken(q, j);
        put_text(j->finding, "quarantine_id", id);
    } else {
        put_text(j->finding, "quarantine_error", why.message);
    }
    if (outcome == FILE_TAKEN || !j->was_announced) {
        record(q, j);
    } else {
        job_go_home(j);
        q->busy--;
    }
}

void quarantine_take(quarantine *q, job *infected)
{
    q->busy++;
    infected->stage = q;
    mailbox_post(&q->thread.inbox, &infected->step, take);
}

/* Announces the files that were taken just before the last daemon died. */
static void recover(task *t)
{
    quarantine *q = CONTAINER_OF(t, quarantine, recovery);
    json_t *records = store_list(q->store, true);
    for (size_t i = 0; i < json_array_size(records); i++) {
        const json_t *item = json_array_get(records, i);
        job *j = NEW(job);
        *j = (job){.fd = -1,
                   .path = get_path(item),
                   .uid = -1,
                   .verdict = SIGSIFT_INFECTED,
                   .finding = must_have(json_object())};
        put_text(j->finding, "verdict", "infected");
        put_json(j->finding, "hits", json_deep_copy(json_object_get(item, "hits")));
        put_text(j->finding, "quarantine_id", get_text(item, "id"));
        q->busy++;
        record(q, j);
    }
    json_decref(records);
    q->busy--;
}

/* The first of the item's signatures that is, or is not, this one. NULL if there is none. */
static const char *find_hit(const json_t *item, const char *signature, bool is_it)
{
    const json_t *hits = json_object_get(item, "hits");
    for (size_t i = 0; i < json_array_size(hits); i++) {
        const char *name = get_text(json_array_get(hits, i), "signature");
        if ((strcmp(name, signature) == 0) == is_it)
            return name;
    }
    return NULL;
}

static json_t *items_of(const quarantine *q, const char *signature)
{
    json_t *all = store_list(q->store, false);
    json_t *chosen = must_have(json_array());
    for (size_t i = 0; i < json_array_size(all); i++) {
        if (!*signature || find_hit(json_array_get(all, i), signature, true))
            append_json(chosen, json_incref(json_array_get(all, i)));
    }
    json_decref(all);
    return chosen;
}

/* `signature` is the one that the item was chosen by, or empty. */
static json_t *act_on(const quarantine *q, bool restores, const char *id, const char *signature)
{
    problem why;
    json_t *item = store_find(q->store, id, &why);
    char *path = get_path(item);
    json_t *outcome = must_have(json_object());
    put_text(outcome, "id", id);
    put_path(outcome, path);
    const char *other = restores && *signature ? find_hit(item, signature, false) : NULL;
    if (other)
        problem_describe(&why, "it also matched %.300s; if that is wrong too, restore it by its ID",
                         other);
    if (!other && (restores ? store_restore : store_delete)(q->store, id, &why))
        log_line(LOG_NOTICE, "%s quarantine item %s: %s", restores ? "restored" : "deleted", id,
                 path);
    else
        put_text(outcome, "error", why.message);
    free(path);
    json_decref(item);
    return outcome;
}

static json_t *act(const quarantine *q, const json_t *request, bool restores)
{
    const char *signature = get_text(request, "signature");
    const json_t *ids = json_object_get(request, "ids");
    json_t *items = *signature ? items_of(q, signature) : NULL;
    json_t *outcomes = must_have(json_array());
    for (size_t i = 0; i < json_array_size(items); i++)
        append_json(outcomes,
                    act_on(q, restores, get_text(json_array_get(items, i), "id"), signature));
    for (size_t i = 0; i < json_array_size(ids); i++) {
        const char *id = json_string_value(json_array_get(ids, i));
        append_json(outcomes, act_on(q, restores, id ? id : "", ""));
    }
    json_decref(items);
    return outcomes;
}

static void carry_out(task *t)
{
    quarantine_order *order = CONTAINER_OF(t, quarantine_order, step);
    const char *action = get_text(order->request, "action");
    bool restores = strcmp(action, "restore") == 0;
    order->reply = must_have(json_object());
    if (restores || strcmp(action, "delete") == 0)
        put_json(order->reply, "items", act(order->of, order->request, restores));
    else if (strcmp(action, "list") == 0)
        put_json(order->reply, "items", items_of(order->of, get_text(order->request, "signature")));
    else
        put_text(order->reply, "error", "action must be list, restore or delete");
    mailbox_post(order->of->events->main, t, order->then);
}

void quarantine_submit(quarantine *q, quarantine_order *order)
{
    order->of = q;
    mailbox_post(&q->thread.inbox, &order->step, carry_out);
}

void quarantine_note_signatures(quarantine *q, uint64_t signature_set)
{
    pthread_mutex_lock(&q->lock);
    if (signature_set != q->signature_set) {
        json_object_clear(q->recent);
        json_object_clear(q->braked);
    }
    q->signature_set = signature_set;
    pthread_mutex_unlock(&q->lock);
}

json_t *quarantine_braked(quarantine *q)
{
    json_t *names = must_have(json_array());
    pthread_mutex_lock(&q->lock);
    for (void *at = json_object_iter(q->braked); at; at = json_object_iter_next(q->braked, at))
        append_json(names, json_text(json_object_iter_key(at)));
    pthread_mutex_unlock(&q->lock);
    return names;
}

void quarantine_start(quarantine *q, const config *settings, journal *events)
{
    q->settings = settings;
    q->events = events;
    q->store = format_text("%s/quarantine", settings->state_dir);
    q->recent = must_have(json_object());
    q->braked = must_have(json_object());
    q->busy = 1;
    pthread_mutex_init(&q->lock, NULL);
    worker_init(&q->thread);
    mailbox_post(&q->thread.inbox, &q->recovery, recover);
    worker_start(&q->thread, "quarantine");
}

void quarantine_stop(quarantine *q)
{
    worker_stop(&q->thread);
    json_decref(q->recent);
    json_decref(q->braked);
    free(q->store);
}
