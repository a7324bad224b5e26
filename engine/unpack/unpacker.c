#include "engine/unpack/unpacker.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

enum { LONGEST_NAME = 1024 };

void unpacker_reset(unpacker *u)
{
    u->doubted_damage = NULL;
    u->starts_with_pdf = false;
    u->depth = u->expects_damage = 0;
    u->members = u->expanded = u->pdfs_read = u->password_rounds = u->named_length = u->position =
        0;
}

/* Once the limit is reached, there is still a little for each further member, for a while. */
static uint64_t allowance_for_next(const unpacker *u)
{
    uint64_t limit = u->limits.max_expanded;
    uint64_t little = u->expanded < saturating_add(limit, limit / 4) ? MIN(limit / 16, MIB) : 0;
    return MAX(limit - MIN(limit, u->expanded), little);
}

static bool may_open(unpacker *u)
{
    if (u->depth >= u->limits.max_depth) {
        findings_miss(u->report, SIGSIFT_CAUSE_DEPTH_LIMIT, "depth limit of %u reached",
                      u->limits.max_depth);
        return false;
    }
    if (u->members >= u->limits.max_members) {
        findings_miss(u->report, SIGSIFT_CAUSE_MEMBER_LIMIT, "limit of %u members reached",
                      u->limits.max_members);
        return false;
    }
    return findings_go_on(u->report, 4 * KIB);
}

bool member_open(unpacker *u, member *m, const char *name)
{
    if (!may_open(u))
        return false;
    buffer *chain = &u->report->member;
    buffer longer = {0};
    size_t length = strlen(name);
    if (!findings_check_memory(u->report,
                               buffer_printf(&longer, "%.*s%s%s", (int)u->named_length,
                                             buffer_text(chain), u->named_length ? "/" : "",
                                             name + length - MIN(length, LONGEST_NAME)))) {
        VECTOR_FREE(&longer);
        return false;
    }
    *m = (member){u, spool_push(u->held), allowance_for_next(u), .outer_chain = *chain,
                  .outer_named_length = u->named_length};
    m->name_start = longer.count - MIN(length, LONGEST_NAME);
    m->stated = (entry_facts){UNSTATED, UNSTATED, UNSTATED, u->position + 1, u->container_size};
    u->position = 0;
    *chain = longer;
    if (length == 0 || name[0] != '(' || name[length - 1] != ')')
        u->named_length = longer.count;
    u->depth++;
    u->members++;
    return true;
}

void draft_open(unpacker *u, member *m)
{
    *m = (member){u, spool_push(u->held), allowance_for_next(u), .is_draft = true};
}

static void report_too_large(member *m)
{
    findings_miss(m->of->report, SIGSIFT_CAUSE_SIZE_LIMIT, "limit of %lu expanded bytes reached",
                  m->of->limits.max_expanded);
}

void member_expect(member *m, uint64_t size)
{
    if (size <= m->allowance)
        return;
    report_too_large(m);
    m->allowance = MIN(m->allowance, MIN(m->of->limits.max_expanded / 16, 32 * MIB));
}

static void commit_what_was_put(member *m)
{
    size_t size = m->room.start ? (size_t)(m->room.at - m->room.start) : 0;
    m->room.start = m->room.at = m->room.end = NULL;
    if (size)
        member_commit(m, size);
}

uint8_t *member_reserve(member *m)
{
    commit_what_was_put(m);
    if (m->is_cut_short)
        return NULL;
    uint8_t *room = findings_go_on(m->of->report, 0) ? spool_reserve(&m->bytes, MEMBER_STEP) : NULL;
    m->is_cut_short |= !room;
    return room;
}

uint64_t member_charge(member *m, uint64_t size)
{
    uint64_t taken = MIN(size, m->allowance);
    m->allowance -= taken;
    m->of->expanded += taken;
    if (taken < size)
        report_too_large(m);
    return taken;
}

bool member_commit(member *m, size_t size)
{
    size_t taken = member_charge(m, size);
    bool is_whole = spool_commit(&m->bytes, taken) && taken == size;
    m->is_cut_short |= !is_whole || !findings_go_on(m->of->report, size);
    return !m->is_cut_short;
}

bool member_write(member *m, slice bytes)
{
    for (uint8_t *room; bytes.length && (room = member_reserve(m));) {
        size_t step = MIN(bytes.length, MEMBER_STEP);
        memcpy(room, bytes.text, step);
        bytes = slice_from(bytes, step);
        if (!member_commit(m, step))
            break;
    }
    return !m->is_cut_short;
}

bool member_renew_room(member *m)
{
    uint8_t *room = member_reserve(m);
    if (!room)
        return false;
    m->room.start = m->room.at = room;
    m->room.end = room + MEMBER_STEP;
    return true;
}

void member_refer(member *m, cursor in)
{
    blob bytes = cursor_blob(in);
    assert(m->bytes.size == 0 && !m->room.start);
    /* One read is quicker than the dozens that a scan would make. */
    if (!bytes.memory && bytes.size && bytes.size <= MEMBER_STEP) {
        const uint8_t *copy = cursor_bytes_at_hand(&in) >= bytes.size
                                  ? cursor_peek(&in, bytes.size)
                                  : blob_read(&bytes, 0, bytes.size, m->of->room, m->of->report);
        m->is_cut_short |= !copy || !member_write(m, (slice){(const char *)copy, bytes.size});
        return;
    }
    /* It counts as expanded all the same, or a thousand members could share one large stretch. */
    m->stored = bytes;
    m->stored.size = member_charge(m, bytes.size);
    m->is_cut_short |= m->stored.size < bytes.size;
}

static blob finish_writing(member *m)
{
    commit_what_was_put(m);
    return m->stored.size ? m->stored : spool_blob(&m->bytes);
}

cursor member_read(member *m)
{
    window_close(&m->window);
    return window_open(&m->window, finish_writing(m), m->of->report);
}

static void inspect_name(member *m, uint64_t size, const ancestor *container)
{
    unpacker *u = m->of;
    const buffer *chain = &u->report->member;
    bool is_made_up = u->named_length != chain->count;
    if (!u->inspect_name || is_made_up || u->report->stopped)
        return;
    entry_facts facts = m->stated;
    facts.size = facts.size == UNSTATED ? size : facts.size;
    facts.packed_size = facts.packed_size == UNSTATED ? facts.size : facts.packed_size;
    slice name = slice_from((slice){buffer_text(chain), chain->count}, m->name_start);
    u->inspect_name(u, name, &facts, container);
}

void member_close(member *m, const ancestor *container)
{
    assert(!m->is_draft);
    blob content = finish_writing(m);
    inspect_name(m, content.size, container);
    if (content.size && !m->of->report->stopped)
        m->of->inspect(m->of, content, container);
    member_drop(m);
}

void member_drop(member *m)
{
    unpacker *u = m->of;
    window_close(&m->window);
    spool_pop(&m->bytes);
    if (m->is_draft)
        return;
    VECTOR_FREE(&u->report->member);
    u->report->member = m->outer_chain;
    u->named_length = m->outer_named_length;
    u->position = m->stated.position;
    u->container_size = m->stated.container_size;
    u->depth--;
}

bool pay_for_reading(unpacker *u, uint64_t *budget, uint64_t size)
{
    if (size >= *budget) {
        *budget = 0;
        findings_miss(u->report, SIGSIFT_CAUSE_WORK_LIMIT,
                      "work limit reached: its parts overlap too much");
        return false;
    }
    *budget -= size;
    return findings_go_on(u->report, size);
}

void report_encrypted(unpacker *u, sigsift_unread what)
{
    u->report->unread |= what;
    findings_miss(u->report, SIGSIFT_CAUSE_ENCRYPTED, "encrypted");
}

void report_locked_archive(unpacker *u)
{
    u->report->unread |= SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE;
    findings_miss(u->report, SIGSIFT_CAUSE_ENCRYPTED,
                  u->report->member.count ? "encrypted" : "encrypted archive");
}

void report_unsupported(unpacker *u, const char *what, ...)
{
    char text[120];
    va_list arguments;
    va_start(arguments, what);
    vsnprintf(text, sizeof text, what, arguments);
    va_end(arguments);
    findings_miss(u->report, SIGSIFT_CAUSE_UNSUPPORTED, "unsupported: %s", text);
}

void report_damage(unpacker *u, const char *format_name, const char *detail)
{
    if (u->expects_damage)
        return;
    if (u->doubted_damage) {
        *u->doubted_damage = true;
        return;
    }
    int length = detail ? (int)strcspn(detail, "\n") : 0;
    findings_miss(u->report, SIGSIFT_CAUSE_DAMAGED, "damaged or unsupported %s data%s%.*s%s",
                  format_name, length ? " (" : "", MIN(length, 120), length ? detail : "",
                  length ? ")" : "");
}
