#include "engine/search/digest_search.h"
#include "engine/content/pe_tables.h"

#include <openssl/evp.h>

enum { WORK_FOR_A_SECTION_BYTE = 3 };

static unsigned scopes_in(const database *db)
{
    unsigned scopes = 0;
    for (size_t shard = 0; shard < db->shard_count; shard++) {
        for (digest_scope scope = 0; scope <= SCOPE_IMPORTS; scope++)
            scopes |= (unsigned)digests_have_scope(&db->shards[shard].rules, scope) << scope;
    }
    return scopes;
}

bool digester_init(digester *d, const database *db, findings *report)
{
    static const char *const names[] = {"MD5", "SHA1", "SHA256"};
    d->db = db;
    d->scopes = scopes_in(db);
    d->report = report;
    if (d->scopes == 0)
        return true;
    /* The algorithms are fetched now, because OpenSSL may open files to do it. */
    for (size_t i = 0; i < DIGEST_ALGORITHMS; i++) {
        d->methods[i] = EVP_MD_fetch(NULL, names[i], NULL);
        d->contexts[i] = EVP_MD_CTX_new();
        if (!d->contexts[i])
            return false;
    }
    return true;
}

void digester_release(digester *d)
{
    for (size_t i = 0; i < DIGEST_ALGORITHMS; i++) {
        EVP_MD_CTX_free(d->contexts[i]);
        EVP_MD_free(d->methods[i]);
    }
    VECTOR_FREE(&d->room);
}

static bool check(digester *d, bool worked)
{
    if (!worked)
        findings_stop(d->report, SIGSIFT_CAUSE_FAILURE, "OpenSSL could not compute a digest");
    return worked;
}

static bool is_running(const digester *d, size_t algorithm)
{
    return d->running >> algorithm & 1;
}

static bool update_digests(void *user, const uint8_t *bytes, size_t size)
{
    digester *d = user;
    for (size_t i = 0; i < DIGEST_ALGORITHMS; i++) {
        if (!is_running(d, i))
            continue;
        if (!check(d, EVP_DigestUpdate(d->contexts[i], bytes, size)))
            return false;
    }
    return true;
}

/* The look-up of a whole haystack or of one section, and its result. */
typedef struct {
    digester *d;
    const haystack *in;
    digest_scope scope;
    section span;
    bool is_listed;
    const rule_set *rules; /* Of the shard that is being asked. */
} query;

static void on_record(void *user, const digest_record *record)
{
    query *q = user;
    q->is_listed = true;
    if (q->scope == SCOPE_ALLOWED_FILE || name_is_allowed(main_rules(q->d->db), record->name))
        return;
    sigsift_hit hit = {
        .signature = record->name,
        .offset = q->span.offset,
        .view = q->in->view,
        .description = record->description,
        .source = source_name(q->rules, record->source),
        .line = record->line,
    };
    findings_add(q->d->report, hit);
}

static bool is_wanted(const query *q, digest_algorithm algorithm)
{
    for (size_t shard = 0; shard < q->d->db->shard_count; shard++) {
        const rule_set *rules = &q->d->db->shards[shard].rules;
        if (digests_have_key(rules, digest_key(q->scope, algorithm, q->span.size)) ||
            digests_have_key(rules, digest_key(q->scope, algorithm, DIGEST_ANY_SIZE)))
            return true;
    }
    return false;
}

static void look_up_value(query *q, const digest *value)
{
    for (size_t shard = 0; shard < q->d->db->shard_count; shard++) {
        q->rules = &q->d->db->shards[shard].rules;
        digests_look_up(q->rules, digest_key(q->scope, value->algorithm, q->span.size), value,
                        on_record, q);
        digests_look_up(q->rules, digest_key(q->scope, value->algorithm, DIGEST_ANY_SIZE), value,
                        on_record, q);
    }
}

static bool start_wanted_digests(query *q)
{
    digester *d = q->d;
    d->running = 0;
    for (digest_algorithm i = 0; i < DIGEST_ALGORITHMS; i++) {
        if (!is_wanted(q, i))
            continue;
        if (!check(d, d->methods[i] && EVP_DigestInit_ex2(d->contexts[i], d->methods[i], NULL)))
            return false;
        d->running |= 1U << i;
    }
    return d->running != 0;
}

static bool look_up(query q)
{
    digester *d = q.d;
    if (!(d->scopes >> q.scope & 1) || !start_wanted_digests(&q))
        return false;
    /* A program can have thousands of sections that all cover the whole file. */
    if (q.scope == SCOPE_SECTION) {
        d->report->work -= WORK_FOR_A_SECTION_BYTE * (int64_t)q.span.size;
        if (!findings_have_work(d->report, 0))
            return false;
    }
    if (!blob_each_chunk(&q.in->bytes, q.span.offset, q.span.size, &d->room, d->report,
                         update_digests, d))
        return false;
    for (digest_algorithm i = 0; i < DIGEST_ALGORITHMS; i++) {
        digest value = {.algorithm = i};
        if (!is_running(d, i))
            continue;
        if (!check(d, EVP_DigestFinal_ex(d->contexts[i], value.bytes, NULL)))
            continue;
        look_up_value(&q, &value);
    }
    return q.is_listed;
}

static void look_up_imports(digester *d, const haystack *in)
{
    buffer list = {0};
    blob_window window;
    list_imports(window_open(&window, in->bytes, d->report), in->layout, &list);
    haystack imports = {{list.items, -1, 0, list.count}};
    if (list.count)
        look_up((query){d, &imports, SCOPE_IMPORTS, {0, list.count}, false});
    window_close(&window);
    VECTOR_FREE(&list);
}

void search_digests(digester *d, const haystack *in)
{
    look_up((query){d, in, SCOPE_FILE, {0, in->bytes.size}, false});
    if (in->kind != KIND_PE || !in->layout)
        return;
    if (d->scopes >> SCOPE_IMPORTS & 1)
        look_up_imports(d, in);
    for (size_t i = 0; i < in->layout->sections.count; i++) {
        if (in->layout->sections.items[i].size)
            look_up((query){d, in, SCOPE_SECTION, in->layout->sections.items[i], false});
    }
}

bool is_allowed_file(digester *d, const haystack *in)
{
    return look_up((query){d, in, SCOPE_ALLOWED_FILE, {0, in->bytes.size}, false});
}
