#include "daemon/protocols/native/native.h"

#include <unistd.h>

#include "base/io.h"
#include "daemon/common/allow_list.h"
#include "daemon/common/feed_store.h"
#include "daemon/common/file_systems.h"
#include "daemon/work/log.h"

#define LONGEST_REQUEST MIB

/* Any request that is answered later. */
typedef struct {
    connection *from;
    json_t *id;
    union {
        job scan;
        reload_request reload;
        quarantine_order order;
        struct {
            uv_work_t work;
            json_t *request;
            json_t *result;
        } on_disk;
    };
} open_request;

void native_reply(connection *c, json_t *id, json_t *reply)
{
    json_t *whole = must_have(json_object());
    put_json(whole, "id", json_incref(id));
    must(json_object_update_new(whole, reply) == 0);
    append_json_line(&c->wire.output, whole);
    json_decref(whole);
}

void native_fail(connection *c, json_t *id, const char *code, const char *message)
{
    native_reply(c, id, must_have(json_pack("{soss}", "error", json_text(message), "code", code)));
}

static void refuse(connection *c, const json_t *request, refusal_kind kind, const char *message)
{
    connection_count_refusal(c, kind, message);
    native_fail(c, json_object_get(request, "id"), refusal_code(kind), message);
}

static open_request *begin_request(connection *c, const json_t *request)
{
    open_request *r = NEW(open_request);
    r->from = c;
    r->id = json_incref(json_object_get(request, "id"));
    return r;
}

/* Takes `reply`, which is NULL if it has been written. */
static void end_request(open_request *r, json_t *reply)
{
    if (reply)
        native_reply(r->from, r->id, reply);
    connection_release(r->from);
    json_decref(r->id);
    free(r);
}

static void on_scanned(void *request, job *j)
{
    open_request *r = request;
    json_t *reply = NULL;
    if (j->result.verdict == SIGSIFT_CLEAN && json_is_integer(r->id)) {
        /* Nearly every reply is this one, so it is worth writing without building an object. */
        PRINT(&r->from->wire.output, "{\"id\":%lld,\"verdict\":\"clean\",\"hits\":[]}\n",
              json_integer_value(r->id));
    } else {
        reply =
            result_to_json(&j->result, &j->storage, j->explains ? RESULT_EXPLAINED : RESULT_PLAIN);
        if (j->event.seq)
            put_number(reply, "seq", j->event.seq);
        put_quarantine_outcome(reply, j);
        if (j->result.cause == SIGSIFT_CAUSE_CANCELLED)
            put_flag(reply, "retry", true);
    }
    job_release(j);
    end_request(r, reply);
}

/* The file is taken only if it is still like this after the scan. */
static void prepare_for_quarantine(job *j)
{
    struct stat status = {0};
    (void)stat_fd(j->fd, &status);
    j->file.quarantines = true;
    j->file.is_on_local_disk = file_system_of(j->fd) == LOCAL_FILES;
    j->file.size = (uint64_t)status.st_size;
    j->file.modified_ns = nanoseconds(status.st_mtim);
}

static void scan(connection *c, const json_t *request)
{
    int fd = channel_take_fd(&c->wire);
    if (fd < 0) {
        refuse(c, request, REFUSED_BAD_REQUEST,
               "a scan request needs a file descriptor, sent with it");
        return;
    }
    bool quarantines = get_flag(request, "quarantine");
    if (quarantines && !(c->who.is_admin && c->net->daemon->isolation)) {
        close(fd);
        refuse(c, request, REFUSED_NOT_ADMIN,
               "permission denied: quarantine is for root, the daemon's user and its admin_group");
        return;
    }
    open_request *r = begin_request(c, request);
    r->scan = (job){.fd = fd,
                    .path = get_path(request),
                    .lists_all = get_flag(request, "all"),
                    .explains = get_flag(request, "explain")};
    if (get_number(request, "timeout_ms"))
        r->scan.origin.deadline_ms = monotonic_ms() + get_number(request, "timeout_ms");
    if (quarantines)
        prepare_for_quarantine(&r->scan);
    submit_scan(c, &r->scan, on_scanned, r);
}

static void on_reloaded(reload_request *waiter, const reload_outcome *outcome)
{
    json_t *reply = must_have(
        json_pack("{sbso}", "ok", outcome->ok, "diagnostics", json_texts(outcome->diagnostics)));
    if (outcome->ok)
        put_number(reply, "signatures", outcome->signatures);
    end_request(CONTAINER_OF(waiter, open_request, reload), reply);
}

static void reload(connection *c, const json_t *request)
{
    open_request *r = begin_request(c, request);
    r->reload = (reload_request){
        .accepts_losses = get_flag(request, "accept_losses"),
        .names_feeds = json_is_array(json_object_get(request, "feeds")),
        .feeds = get_texts(request, "feeds"),
        .on_done = on_reloaded,
    };
    connection_hold(c);
    c->net->daemon->reload(c->net->daemon->server, &r->reload);
}

static void on_order_done(task *t)
{
    open_request *r = CONTAINER_OF(t, open_request, order.step);
    text_list_free(&r->order.ids);
    free(r->order.signature);
    end_request(r, must_have(json_pack("{so}", "items", r->order.items)));
}

static void quarantine_command(connection *c, const json_t *request)
{
    static const char *const actions[] = {[QUARANTINE_LIST] = "list",
                                          [QUARANTINE_RESTORE] = "restore",
                                          [QUARANTINE_DELETE] = "delete"};
    quarantine_action action = 0;
    while (action < COUNT_OF(actions) && strcmp(actions[action], get_text(request, "action")) != 0)
        action++;
    if (action == COUNT_OF(actions)) {
        refuse(c, request, REFUSED_BAD_REQUEST, "action must be list, restore or delete");
        return;
    }
    open_request *r = begin_request(c, request);
    r->order = (quarantine_order){action, get_texts(request, "ids"),
                                  copy_text(get_text(request, "signature")), c->net->daemon->inbox,
                                  on_order_done};
    connection_hold(c);
    quarantine_submit(c->net->daemon->isolation, &r->order);
}

static void set_exemption(connection *c, bool is_exempt)
{
    if (c->net->daemon->blocks && c->who.is_admin && c->is_exempt != is_exempt) {
        c->is_exempt = is_exempt;
        blocker_exempt(c->net->daemon->blocks, c->who.pid, is_exempt);
    }
}

static void ping(connection *c, const json_t *request)
{
    if (get_flag(request, "unblock"))
        set_exemption(c, true);
    native_reply(c, json_object_get(request, "id"),
                 must_have(json_pack("{sssisb}", "version", sigsift_version(), "protocol",
                                     PROTOCOL_VERSION, "can_scan", summarise_daemon(c).can_scan)));
}

/* For what touches the state folder. `work` runs off the loop, and `then` on it. */
static void begin_disk_request(connection *c, const json_t *request, uv_work_cb work,
                               uv_after_work_cb then)
{
    open_request *r = begin_request(c, request);
    r->on_disk.work.data = r;
    r->on_disk.request = must_have(json_deep_copy(request));
    connection_hold(c);
    uv_queue_work(c->net->loop, &r->on_disk.work, work, then);
}

static void end_disk_request(open_request *r, json_t *reply)
{
    json_decref(r->on_disk.request);
    end_request(r, reply);
}

static json_t *failure_reply(const problem *why)
{
    return must_have(json_pack("{soss}", "error", json_text(why->message), "code", "failed"));
}

static void read_feeds(uv_work_t *work)
{
    open_request *r = work->data;
    r->on_disk.result = describe_feeds(r->from->net->settings->state_dir, r->from->who.is_admin);
}

static void send_status(uv_work_t *work, int unused)
{
    (void)unused;
    open_request *r = work->data;
    const services *daemon = r->from->net->daemon;
    json_t *reply = daemon->status(daemon->server, r->from->who.is_admin);
    put_json(reply, "feeds", r->on_disk.result);
    end_disk_request(r, reply);
}

static void status(connection *c, const json_t *request)
{
    begin_disk_request(c, request, read_feeds, send_status);
}

static void roll_feeds_back(uv_work_t *work)
{
    open_request *r = work->data;
    feed_store store;
    problem why;
    bool rolled_back = feed_store_open(&store, r->from->net->settings->state_dir, &why) &&
                       feed_store_roll_back(&store, &why);
    feed_store_close(&store);
    r->on_disk.result =
        rolled_back ? must_have(json_pack("{sb}", "ok", true)) : failure_reply(&why);
}

static void send_result(uv_work_t *work, int unused)
{
    (void)unused;
    open_request *r = work->data;
    end_disk_request(r, r->on_disk.result);
}

static void rollback(connection *c, const json_t *request)
{
    begin_disk_request(c, request, roll_feeds_back, send_result);
}

static void edit_allow_list(uv_work_t *work)
{
    open_request *r = work->data;
    const char *state_dir = r->from->net->settings->state_dir;
    const json_t *added = json_object_get(r->on_disk.request, "add");
    const char *removed = get_text(r->on_disk.request, "remove");
    problem why;
    json_t *entries;
    if (added)
        entries = allow_list_add(state_dir, added, &why);
    else if (*removed)
        entries = allow_list_remove(state_dir, removed, &why);
    else
        entries = allow_list_read(state_dir, &why);
    if (entries && (added || *removed))
        log_line(LOG_NOTICE, "user %ld %s %s%s%s", r->from->who.uid,
                 added ? "allows" : "no longer allows", get_text(added, "signature"),
                 get_text(added, "sha256"), removed);
    r->on_disk.result =
        entries ? must_have(json_pack("{so}", "entries", entries)) : failure_reply(&why);
}

static void send_allow_list(uv_work_t *work, int unused)
{
    open_request *r = work->data;
    const json_t *entries = json_object_get(r->on_disk.result, "entries");
    for (size_t i = 0; i < json_array_size(entries); i++) {
        json_t *entry = json_array_get(entries, i);
        if (get_flag(summarise_daemon(r->from).idle_allowances, get_text(entry, "signature")))
            put_flag(entry, "idle", true);
    }
    send_result(work, unused);
}

static void allow(connection *c, const json_t *request)
{
    begin_disk_request(c, request, edit_allow_list, send_allow_list);
}

static void shut_down(connection *c, const json_t *request)
{
    native_reply(c, json_object_get(request, "id"), must_have(json_pack("{sb}", "ok", true)));
    c->net->daemon->stop(c->net->daemon->server);
}

enum { IS_LOCAL = 1, FOR_ADMINS = 2, NEEDS_STATE = 4 };

typedef struct {
    const char *name;
    void (*run)(connection *c, const json_t *request);
    unsigned traits;
} command;

static const command commands[] = {
    {"scan", scan, IS_LOCAL},
    {"ping", ping, 0},
    {"status", status, IS_LOCAL | NEEDS_STATE},
    {"events", subscription_start, IS_LOCAL | NEEDS_STATE},
    {"reload", reload, IS_LOCAL | NEEDS_STATE | FOR_ADMINS},
    {"quarantine", quarantine_command, IS_LOCAL | NEEDS_STATE | FOR_ADMINS},
    {"allow", allow, IS_LOCAL | NEEDS_STATE | FOR_ADMINS},
    {"rollback", rollback, IS_LOCAL | NEEDS_STATE | FOR_ADMINS},
    {"shutdown", shut_down, IS_LOCAL | NEEDS_STATE | FOR_ADMINS},
};

/* NULL if this daemon has no such command. */
static const command *find_command(const connection *c, const char *name)
{
    bool has_state = c->net->daemon->events != NULL;
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(commands[i].name, name) == 0)
            return has_state || !(commands[i].traits & NEEDS_STATE) ? &commands[i] : NULL;
    }
    return NULL;
}

static void dispatch(connection *c, const json_t *request)
{
    const command *found = find_command(c, get_text(request, "command"));
    if (!found)
        refuse(c, request, REFUSED_BAD_REQUEST, "unknown command");
    else if ((found->traits & IS_LOCAL) && c->who.uid < 0)
        refuse(c, request, REFUSED_OVER_TCP, "this command is not available over TCP");
    else if ((found->traits & FOR_ADMINS) && !c->who.is_admin)
        refuse(c, request, REFUSED_NOT_ADMIN,
               "permission denied: this is for root, the daemon's user and its admin_group");
    else
        found->run(c, request);
}

static bool consume(connection *c)
{
    slice line;
    bool is_whole = channel_take_line(&c->wire, '\n', &line);
    if (line.length > LONGEST_REQUEST)
        connection_refuse(c, REFUSED_LONG_REQUEST, "a request may be at most 1 MiB long");
    if (!is_whole || c->is_finishing)
        return false;
    /* After a request that cannot be understood, nobody knows which descriptor goes with which. */
    json_t *request = parse_object(line);
    const json_t *version = json_object_get(request, "v");
    if (version && json_integer_value(version) != PROTOCOL_VERSION)
        connection_refuse(c, REFUSED_VERSION, "this daemon speaks version 1 of the protocol");
    else if (request)
        dispatch(c, request);
    else if (slice_trim(line).length)
        connection_refuse(c, REFUSED_BAD_REQUEST, "a request must be one JSON object on one line");
    json_decref(request);
    return true;
}

static void complain(connection *c, refusal_kind kind, const char *message)
{
    native_fail(c, NULL, refusal_code(kind), message);
}

static void on_close(connection *c)
{
    set_exemption(c, false);
    subscription_withdraw(c);
}

const protocol native_protocol = {consume, complain, subscription_continue, on_close,
                                  subscription_free};
