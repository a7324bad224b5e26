/* Streams the journal to a client, as fast as the client reads. */
#include "daemon/protocols/native/native.h"

typedef struct {
    connection *to;
    json_t *id;
    journal_reader reader;
    bool is_reading;
    bool is_from_start; /* So it asks only for what is still kept. */
} subscription;

static bool may_see(const peer *who, slice line)
{
    json_t *event = parse_object(line);
    const json_t *uid = json_object_get(event, "uid");
    bool is_own = json_is_integer(uid) && json_integer_value(uid) == who->uid;
    json_decref(event);
    return is_own;
}

void subscription_free(connection *c)
{
    subscription *s = c->state;
    if (!s)
        return;
    json_decref(s->id);
    VECTOR_FREE(&s->reader.lines);
    free(s);
    c->state = NULL;
}

static void on_lines(journal_reader *reader)
{
    subscription *s = CONTAINER_OF(reader, subscription, reader);
    connection *c = s->to;
    s->is_reading = false;
    if (reader->lost && !s->is_from_start)
        native_reply(c, s->id, must_have(json_pack("{sI}", "lost", (json_int_t)reader->lost)));
    s->is_from_start = false;
    for (slice line, rest = {buffer_text(&reader->lines), reader->lines.count};
         slice_cut(rest, '\n', &line, &rest);) {
        if (c->who.is_admin || may_see(&c->who, line))
            must(buffer_append(&c->wire.output, line.text, line.length + 1));
    }
    bool cannot_go_on = reader->is_at_end || reader->cursor.is_stuck;
    if (cannot_go_on && !reader->follows && !c->is_closed) {
        if (reader->is_at_end)
            native_reply(c, s->id, must_have(json_pack("{sb}", "ok", true)));
        else
            native_fail(c, s->id, "busy", "the journal cannot be read just now");
        subscription_free(c);
        c->is_paused = false;
    }
    connection_release(c);
}

void subscription_continue(connection *c)
{
    subscription *s = c->state;
    if (!s || s->is_reading)
        return;
    if (connection_is_output_full(c) || summarise_daemon(c).is_stopping)
        return;
    s->is_reading = true;
    connection_hold(c);
    journal_read(c->net->daemon->events, &s->reader);
}

void subscription_start(connection *c, const json_t *request)
{
    subscription *s = c->state = NEW(subscription);
    s->to = c;
    s->id = json_incref(json_object_get(request, "id"));
    s->reader = (journal_reader){.cursor.after = get_number(request, "since"),
                                 .follows = get_flag(request, "follow"),
                                 .on_lines = on_lines};
    /* The journal has been deleted, and its numbers have begun again. */
    if (s->reader.follows && s->reader.cursor.after > c->net->daemon->events->last_seq) {
        native_reply(c, s->id, must_have(json_pack("{sb}", "restarted", true)));
        s->reader.cursor.after = 0;
    }
    s->is_from_start = s->reader.cursor.after == 0;
    c->is_paused = true;
}

static void on_withdrawn(task *t)
{
    connection_release(CONTAINER_OF(t, subscription, reader.withdrawal)->to);
}

void subscription_withdraw(connection *c)
{
    subscription *s = c->state;
    if (!s || !s->is_reading)
        return;
    connection_hold(c);
    journal_withdraw(&s->reader, on_withdrawn);
}
