/* Lists, restores and deletes items for an administrator. */
#include <assert.h>

#include "daemon/quarantine/quarantine.h"
#include "daemon/quarantine/store.h"
#include "daemon/work/log.h"

/* The first of the item's signatures that is, or is not, this one. NULL if there is none. */
static const char *find_hit(const json_t *item, const char *signature, bool wants_same)
{
    const json_t *hits = json_object_get(item, "hits");
    for (size_t i = 0; i < json_array_size(hits); i++) {
        const char *name = get_text(json_array_get(hits, i), "signature");
        if ((strcmp(name, signature) == 0) == wants_same)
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

/* An item that was chosen by one signature stays in quarantine if another matched it too. */
static bool may_restore(const json_t *item, const char *chosen_by, problem *why)
{
    if (!*chosen_by)
        return true;
    const char *other = find_hit(item, chosen_by, false);
    if (other)
        return FAIL(why, "it also matched %.300s; if that is wrong too, restore it by its ID",
                    other);
    return true;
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
    bool succeeded;
    if (restores)
        succeeded = may_restore(item, signature, &why) && store_restore(q->store, id, &why);
    else
        succeeded = store_delete(q->store, id, &why);
    if (succeeded)
        log_line(LOG_NOTICE, "%s quarantine item %s: %s", restores ? "restored" : "deleted", id,
                 path);
    else
        put_text(outcome, "error", why.message);
    free(path);
    json_decref(item);
    return outcome;
}

static json_t *act_on_each(const quarantine_order *order)
{
    bool restores = order->action == QUARANTINE_RESTORE;
    json_t *items = *order->signature ? items_of(order->of, order->signature) : NULL;
    json_t *outcomes = must_have(json_array());
    for (size_t i = 0; i < json_array_size(items); i++) {
        const char *id = get_text(json_array_get(items, i), "id");
        append_json(outcomes, act_on(order->of, restores, id, order->signature));
    }
    for (size_t i = 0; i < order->ids.count; i++)
        append_json(outcomes, act_on(order->of, restores, order->ids.items[i], ""));
    json_decref(items);
    return outcomes;
}

static void carry_out(task *t)
{
    quarantine_order *order = CONTAINER_OF(t, quarantine_order, step);
    assert(mailbox_is_mine(&order->of->thread.inbox));
    if (order->action == QUARANTINE_LIST)
        order->items = items_of(order->of, order->signature);
    else
        order->items = act_on_each(order);
    mailbox_post(order->home, t, order->on_done);
}

void quarantine_submit(quarantine *q, quarantine_order *order)
{
    order->of = q;
    mailbox_post(&q->thread.inbox, &order->step, carry_out);
}
