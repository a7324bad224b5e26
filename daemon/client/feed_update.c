#include "daemon/client/feed_update.h"

#include <errno.h>
#include <openssl/evp.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/client.h"
#include "daemon/client/download.h"
#include "daemon/client/feed_files.h"
#include "daemon/client/minisign.h"

enum { LARGEST_SIGNATURE = 16 * 1024, SHRINKAGE_NEEDING_FORCE = 4, MOST_EXPANSION = 8 };

typedef struct {
    update_plan *plan;
    const feed_config *feed;
    const json_t *installed; /* NULL the first time. */
    minisign_key key;
    buffer signature;
    minisign_claims claims;
    download body;
    slice content;
    char source[65]; /* A digest of the URL, the key and the signature. */
    char id[65];
    uint64_t signature_count;
    bool is_in_company;
    char *first_error;
    problem *why;
} attempt;

static void digest_of(const void *bytes, size_t size, char hex[65])
{
    uint8_t digest[32];
    must(EVP_Digest(bytes, size, digest, NULL, EVP_sha256(), NULL));
    hex_encode(digest, sizeof digest, hex);
}

static bool read_key(attempt *a)
{
    buffer text = {0};
    problem cause;
    bool is_key = (read_file(a->feed->key, LARGEST_SIGNATURE, &text) ||
                   FAIL(&cause, "%s", strerror(errno))) &&
                  minisign_parse_key((slice){buffer_text(&text), text.count}, &a->key, &cause);
    VECTOR_FREE(&text);
    return is_key || FAIL(a->why, "cannot use the key %s: %.200s", a->feed->key, cause.message);
}

static bool fetch_into_file(attempt *a, download *d, const char *what)
{
    problem cause;
    d->seconds = a->plan->settings->limits.feed_seconds;
    d->may_use_http = a->feed->key != NULL;
    d->fd = open_nameless(a->plan->store->folder);
    bool fetched = (d->fd >= 0 || FAIL(&cause, "%s", strerror(errno))) && fetch(d, &cause) &&
                   (!d->is_unchanged || a->installed ||
                    FAIL(&cause, "the server says that it is unchanged, but we have no copy"));
    return fetched || FAIL(a->why, "cannot fetch %s: %.300s", what, cause.message);
}

static bool fetch_signature(attempt *a)
{
    const char *url = a->feed->url;
    size_t path_end = strcspn(url, "?#");
    char *beside = format_text("%.*s.minisig%s", (int)path_end, url, url + path_end);
    download d = {beside, -1, LARGEST_SIGNATURE};
    bool fetched = fetch_into_file(a, &d, "its .minisig file");
    must(VECTOR_RESERVE(&a->signature, LARGEST_SIGNATURE));
    a->signature.count =
        fetched ? (size_t)MAX(read_at(d.fd, a->signature.items, LARGEST_SIGNATURE, 0), 0) : 0;
    close_fd(&d.fd);
    free(beside);
    return fetched;
}

/* "Not modified" is believed only while the signature is the same too: dates are coarse. */
static bool fetch_body(attempt *a)
{
    buffer source = {0};
    must(buffer_append(&source, a->feed->url, strlen(a->feed->url)) &&
         buffer_append(&source, &a->key, sizeof a->key) &&
         buffer_append(&source, a->signature.items, a->signature.count));
    digest_of(source.items, source.count, a->source);
    VECTOR_FREE(&source);
    a->body.url = a->feed->url;
    a->body.size_limit = a->plan->settings->limits.feed_size;
    if (!a->plan->is_forced && strcmp(a->source, get_text(a->installed, "source")) == 0) {
        a->body.known_etag = get_text(a->installed, "etag");
        a->body.known_time = (int64_t)get_number(a->installed, "modified");
    }
    if (!fetch_into_file(a, &a->body, "it"))
        return false;
    if (a->body.is_unchanged)
        return true;
    void *mapping =
        a->body.size ? mmap(NULL, a->body.size, PROT_READ, MAP_PRIVATE, a->body.fd, 0) : MAP_FAILED;
    if (mapping == MAP_FAILED)
        return FAIL(a->why, "%s", a->body.size ? strerror(errno) : "it is empty");
    a->content = (slice){mapping, a->body.size};
    digest_of(mapping, a->body.size, a->id);
    return true;
}

static bool is_authentic_and_recent(attempt *a)
{
    if (!a->feed->key)
        return true;
    if (!minisign_verify(&a->key, (slice){buffer_text(&a->signature), a->signature.count},
                         a->content, &a->claims, a->why))
        return false;
    uint64_t version = get_number(a->installed, "signed_version");
    uint64_t timestamp = get_number(a->installed, "signed_time");
    bool by_version = version && (a->claims.version || !timestamp);
    if (by_version ? a->claims.version < version : a->claims.timestamp < timestamp)
        return FAIL(
            a->why, "it is older than the installed one: its signed %s is %lu, not %lu or more",
            by_version ? "version" : "timestamp",
            by_version ? a->claims.version : a->claims.timestamp, by_version ? version : timestamp);
    if (!a->claims.version && !a->claims.timestamp)
        complain("feed %s: its trusted comment has no timestamp:N or version:N, so an old copy "
                 "could be replayed",
                 a->feed->name);
    return true;
}

static void on_diagnostic(void *user, const sigsift_diagnostic *diagnostic)
{
    attempt *a = user;
    if (diagnostic->severity >= (a->is_in_company ? SIGSIFT_FAILURE : SIGSIFT_WARNING) &&
        !(a->is_in_company && a->plan->defers_clashes))
        print_diagnostic(NULL, diagnostic);
    if (diagnostic->severity == SIGSIFT_FAILURE && !a->first_error)
        a->first_error = format_text("line %u: %s", diagnostic->line, diagnostic->message);
}

static sigsift_builder *builder_with(attempt *a, const char *folder)
{
    sigsift_builder *builder = must_have(
        sigsift_builder_new(&(sigsift_options){on_diagnostic, a, .pua = a->plan->settings->pua}));
    sigsift_builder_add_path(builder, folder);
    /* A feed may be only an allow list, but a database may not. */
    sigsift_builder_add_literal(builder, "filler", a->source, strlen(a->source));
    return builder;
}

static bool works_alone(attempt *a, const char *folder)
{
    sigsift_db *db = sigsift_builder_finish(builder_with(a, folder));
    bool works = db && sigsift_db_run_tests(db, on_diagnostic, a, NULL);
    a->signature_count = db ? sigsift_db_describe(db)->signatures - 1 : 0;
    bool is_empty =
        db && a->signature_count == 0 &&
        (sigsift_db_describe(db)->skipped || !sigsift_db_source(db, 1, &(sigsift_count){0}));
    sigsift_db_free(db);
    if (!works || is_empty)
        return FAIL(a->why, "it does not load or pass its tests: %s",
                    a->first_error ? a->first_error : "it holds no usable signatures");
    uint64_t before = get_number(a->installed, "signatures");
    return a->plan->is_forced || a->signature_count * SHRINKAGE_NEEDING_FORCE >= before ||
           FAIL(a->why, "it has shrunk from %lu signatures to %lu; if that is right, use --force",
                before, a->signature_count);
}

/* Two files that load apart may not together: they may use the same name. */
static bool works_in_company(attempt *a, const char *folder)
{
    update_plan *plan = a->plan;
    a->is_in_company = true;
    sigsift_builder *builder = builder_with(a, folder);
    for (size_t i = 0; i < plan->settings->signatures.count; i++)
        sigsift_builder_add_readable(builder, plan->settings->signatures.items[i],
                                     &plan->unreadable);
    for (void *at = json_object_iter(plan->feeds); at;
         at = json_object_iter_next(plan->feeds, at)) {
        const char *id = get_text(json_object_iter_value(at), "id");
        char *other = feed_folder(plan->store, id);
        if (strcmp(json_object_iter_key(at), a->feed->name) != 0 && strcmp(id, a->id) != 0)
            sigsift_builder_add_path(builder, other);
        free(other);
    }
    sigsift_db *db = sigsift_builder_finish(builder);
    sigsift_db_free(db);
    return db || FAIL(a->why, "it does not load together with the other signatures: %s",
                      a->first_error ? a->first_error : "");
}

/* A folder in the store is always complete, because it gets its name last. */
static bool put_in_store(attempt *a)
{
    char *staging = feed_folder(a->plan->store, "incoming");
    char *folder = feed_folder(a->plan->store, a->id);
    remove_tree(staging);
    bool stored = (make_folders(staging, 0755) ||
                   FAIL(a->why, "cannot make %s: %s", staging, strerror(errno))) &&
                  lay_out_feed(a->feed, a->content, staging,
                               MOST_EXPANSION * a->plan->settings->limits.feed_size, a->why) &&
                  works_alone(a, staging) && works_in_company(a, staging);
    if (stored && ((rename(staging, folder) != 0 && errno != ENOTEMPTY) || !sync_parent(folder)))
        stored = FAIL(a->why, "cannot make %s: %s", folder, strerror(errno));
    free(staging);
    free(folder);
    return stored;
}

static json_t *entry_for(const attempt *a, bool is_new)
{
    uint64_t now = (uint64_t)time(NULL);
    uint64_t stated = a->claims.version ? a->claims.version : a->claims.timestamp;
    char *version = stated ? format_text("%lu", stated) : format_text("%.12s", a->id);
    json_t *entry = must_have(json_object());
    put_text(entry, "id", a->id);
    put_text(entry, "version", version);
    put_number(entry, "signatures",
               is_new ? a->signature_count : get_number(a->installed, "signatures"));
    put_number(entry, "installed", is_new ? now : get_number(a->installed, "installed"));
    put_number(entry, "published",
               a->claims.timestamp ? a->claims.timestamp
               : a->body.time      ? (uint64_t)a->body.time
                                   : get_number(entry, "installed"));
    put_number(entry, "signed_version", a->claims.version);
    put_number(entry, "signed_time", a->claims.timestamp);
    put_text(entry, "source", a->source);
    put_text(entry, "etag", a->body.etag);
    put_number(entry, "modified", (uint64_t)a->body.time);
    free(version);
    return entry;
}

static feed_outcome try_update(attempt *a)
{
    if ((a->feed->key && (!read_key(a) || !fetch_signature(a))) || !fetch_body(a))
        return FEED_FAILED;
    if (a->body.is_unchanged)
        return FEED_UNCHANGED;
    if (!is_authentic_and_recent(a))
        return FEED_FAILED;
    bool is_new = strcmp(a->id, get_text(a->installed, "id")) != 0;
    if (is_new && !a->plan->is_forced && was_rolled_back(a->plan->store, a->feed->name, a->id))
        return FEED_HELD_BACK;
    if (is_new && !put_in_store(a))
        return a->is_in_company && a->plan->defers_clashes ? FEED_DEFERRED : FEED_FAILED;
    put_json(a->plan->feeds, a->feed->name, entry_for(a, is_new));
    return is_new ? FEED_UPDATED : FEED_UNCHANGED;
}

feed_outcome update_feed(update_plan *plan, const feed_config *feed, problem *why)
{
    attempt a = {plan, feed,
                 json_object_get(json_object_get(plan->store->manifest, "feeds"), feed->name),
                 .body.fd = -1, .why = why};
    feed_outcome outcome = try_update(&a);
    if (a.content.length)
        munmap((void *)a.content.text, a.content.length);
    close_fd(&a.body.fd);
    VECTOR_FREE(&a.signature);
    free(a.first_error);
    return outcome;
}
