#include "daemon/client/tools/feed_update.h"

#include <errno.h>
#include <openssl/evp.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/client.h"
#include "daemon/client/tools/download.h"
#include "daemon/client/tools/feed_files.h"
#include "daemon/client/tools/minisign.h"

enum {
    LARGEST_SIGNATURE = 16 * 1024,
    SHRINKAGE_NEEDING_FORCE = 4, /* A feed may shrink to a quarter without --force. */
    MOST_EXPANSION = 8,          /* A feed may unpack to this many times limits.feed_size. */
    DIGEST_SIZE = 32,
    DIGEST_TEXT_SIZE = 2 * DIGEST_SIZE + 1,
};

typedef struct {
    update_plan *plan;
    const feed_config *feed;
    const json_t *installed; /* NULL the first time. */
    minisign_key key;
    buffer signature;
    minisign_claims claims;
    download body;
    slice content;
    char source[DIGEST_TEXT_SIZE]; /* A digest of the URL, the key and the signature. */
    char id[DIGEST_TEXT_SIZE];     /* A digest of the content. */
    uint64_t signature_count;
    bool is_loading_with_others;
    char *first_error;
    problem *why;
} attempt;

static void digest_of(const void *bytes, size_t size, char hex[DIGEST_TEXT_SIZE])
{
    uint8_t digest[DIGEST_SIZE];
    must(EVP_Digest(bytes, size, digest, NULL, EVP_sha256(), NULL));
    hex_encode(digest, sizeof digest, hex);
}

static bool read_key(attempt *a)
{
    buffer text = {0};
    problem cause;
    bool is_key = false;
    if (read_file(a->feed->key, LARGEST_SIGNATURE, &text))
        is_key = minisign_parse_key((slice){buffer_text(&text), text.count}, &a->key, &cause);
    else
        problem_describe(&cause, "%s", strerror(errno));
    VECTOR_FREE(&text);
    if (!is_key)
        return FAIL(a->why, "cannot use the key %s: %.200s", a->feed->key, cause.message);
    return true;
}

static bool fetch_into_file(const attempt *a, download *d, problem *cause)
{
    d->seconds = a->plan->settings->limits.feed_seconds;
    d->may_use_http = a->feed->key != NULL;
    d->fd = open_nameless(a->plan->store->folder);
    if (d->fd < 0)
        return FAIL(cause, "%s", strerror(errno));
    if (!fetch(d, cause))
        return false;
    if (d->is_unchanged && !a->installed)
        return FAIL(cause, "the server says that it is unchanged, but we have no copy");
    return true;
}

static bool fetch_or_explain(attempt *a, download *d, const char *what)
{
    problem cause;
    if (!fetch_into_file(a, d, &cause))
        return FAIL(a->why, "cannot fetch %s: %.300s", what, cause.message);
    return true;
}

static bool fetch_signature(attempt *a)
{
    const char *url = a->feed->url;
    size_t path_end = strcspn(url, "?#");
    char *beside = format_text("%.*s.minisig%s", (int)path_end, url, url + path_end);
    download d = {beside, -1, LARGEST_SIGNATURE, .decodes = true};
    bool fetched = fetch_or_explain(a, &d, "its .minisig file");
    must(VECTOR_RESERVE(&a->signature, LARGEST_SIGNATURE));
    if (fetched) {
        ssize_t got = read_at(d.fd, a->signature.items, LARGEST_SIGNATURE, 0);
        a->signature.count = (size_t)MAX(got, 0);
    }
    close_fd(&d.fd);
    free(beside);
    return fetched;
}

/* Dates are coarse, so "not modified" is believed only while the signature is the same too. */
static bool fetch_body(attempt *a)
{
    buffer source = {0};
    must(buffer_append(&source, a->feed->url, strlen(a->feed->url)));
    must(buffer_append(&source, &a->key, sizeof a->key));
    must(buffer_append(&source, a->signature.items, a->signature.count));
    digest_of(source.items, source.count, a->source);
    VECTOR_FREE(&source);
    a->body.url = a->feed->url;
    a->body.size_limit = a->plan->settings->limits.feed_size;
    if (!a->plan->is_forced && strcmp(a->source, get_text(a->installed, "source")) == 0) {
        a->body.known_etag = get_text(a->installed, "etag");
        a->body.known_time = (int64_t)get_number(a->installed, "modified");
    }
    if (!fetch_or_explain(a, &a->body, "it"))
        return false;
    if (a->body.is_unchanged)
        return true;
    if (a->body.size == 0)
        return FAIL(a->why, "it is empty");
    void *mapping = mmap(NULL, a->body.size, PROT_READ, MAP_PRIVATE, a->body.fd, 0);
    if (mapping == MAP_FAILED)
        return FAIL(a->why, "%s", strerror(errno));
    a->content = (slice){mapping, a->body.size};
    digest_of(mapping, a->body.size, a->id);
    return true;
}

/* Number by number, so 1.10 is newer than 1.2. One that is missing counts as 0. */
static bool is_older_version(slice offered, slice installed)
{
    while (offered.length || installed.length) {
        uint64_t ours = 0;
        uint64_t theirs = 0;
        slice_take_number(&installed, &ours);
        slice_take_number(&offered, &theirs);
        if (ours != theirs)
            return theirs < ours;
        installed = slice_from(installed, installed.length > 0);
        offered = slice_from(offered, offered.length > 0);
    }
    return false;
}

/* Versions are compared if both copies have one, or if the installed one has nothing else. */
static bool is_recent(attempt *a)
{
    const char *offered = a->claims.version;
    uint64_t timestamp = get_number(a->installed, "signed_time");
    bool has_version =
        get_number(a->installed, "signed_version") || get_flag(a->installed, "has_signed_version");
    if (has_version && (*offered || !timestamp)) {
        const char *installed = get_text(a->installed, "version");
        if (is_older_version(slice_of(offered), slice_of(installed)))
            return FAIL(
                a->why,
                "it is older than the installed one: its signed version is %s, not %s or more",
                *offered ? offered : "0", installed);
    } else if (a->claims.timestamp < timestamp) {
        return FAIL(
            a->why,
            "it is older than the installed one: its signed timestamp is %lu, not %lu or more",
            a->claims.timestamp, timestamp);
    }
    return true;
}

static void drop_body(attempt *a)
{
    if (a->content.length)
        munmap((void *)a->content.text, a->content.length);
    a->content = (slice){0};
    close_fd(&a->body.fd);
}

static bool is_signed(attempt *a)
{
    return minisign_verify(&a->key, (slice){buffer_text(&a->signature), a->signature.count},
                           a->content, &a->claims, a->why);
}

/*
 * "Content-Encoding: gzip" may mean that the server has compressed the signed file, or only that
 * the signed file is a .gz. So the bytes are first tried as they came.
 */
static bool is_authentic(attempt *a)
{
    if (is_signed(a))
        return true;
    if (!a->body.is_encoded)
        return false;
    drop_body(a);
    a->body = (download){.fd = -1, .decodes = true};
    return fetch_body(a) && !a->body.is_unchanged && is_signed(a);
}

static bool is_authentic_and_recent(attempt *a)
{
    if (!a->feed->key)
        return true;
    if (!is_authentic(a))
        return false;
    if (!is_recent(a))
        return false;
    if (!*a->claims.version && !a->claims.timestamp)
        complain("feed %s: its trusted comment has no timestamp:N or version:N, so an old copy "
                 "could be replayed",
                 a->feed->name);
    return true;
}

static bool is_worth_showing(const attempt *a, const sigsift_diagnostic *diagnostic)
{
    if (!a->is_loading_with_others)
        return diagnostic->severity >= SIGSIFT_WARNING;
    /* The feed's own warnings have been shown, and a deferred clash may yet go away. */
    return diagnostic->severity >= SIGSIFT_FAILURE && !a->plan->defers_clashes;
}

static void on_diagnostic(void *user, const sigsift_diagnostic *diagnostic)
{
    attempt *a = user;
    if (is_worth_showing(a, diagnostic))
        print_diagnostic(NULL, diagnostic);
    if (diagnostic->severity == SIGSIFT_FAILURE && !a->first_error)
        a->first_error = format_text("line %u: %s", diagnostic->line, diagnostic->message);
}

static sigsift_builder *builder_with(attempt *a, const char *folder)
{
    sigsift_builder *builder = must_have(
        sigsift_builder_new(&(sigsift_options){on_diagnostic, a, .pua = a->plan->settings->pua}));
    /* Rules that are left out by choice still count, or the feed would seem to have shrunk. */
    sigsift_yara_options yara = yara_options_of(&a->plan->settings->yara);
    yara.excluded_tag_count = yara.least_score = 0;
    sigsift_builder_set_yara(builder, &yara);
    sigsift_builder_add_path(builder, folder);
    /* A database needs at least one signature, but a feed may be only an allow list. */
    sigsift_builder_add_literal(builder, "filler", a->source, strlen(a->source));
    return builder;
}

/* Whether a database with nothing but the filler was made from a sound allow list. */
static bool is_only_allow_list(const sigsift_db *db)
{
    bool has_source_besides_filler = sigsift_db_source(db, 1, &(sigsift_count){0});
    return has_source_besides_filler && !sigsift_db_describe(db)->skipped;
}

static bool works_alone(attempt *a, const char *folder)
{
    sigsift_db *db = sigsift_builder_finish(builder_with(a, folder));
    bool works = false;
    if (db) {
        works = sigsift_db_run_tests(db, on_diagnostic, a, NULL);
        a->signature_count = sigsift_db_describe(db)->signatures - 1; /* Without the filler. */
        if (a->signature_count == 0 && !is_only_allow_list(db))
            works = false;
    }
    sigsift_db_free(db);
    if (!works)
        return FAIL(a->why, "it does not load or pass its tests: %s",
                    a->first_error ? a->first_error : "it holds no usable signatures");
    uint64_t before = get_number(a->installed, "signatures");
    bool has_shrunk = a->signature_count * SHRINKAGE_NEEDING_FORCE < before;
    if (has_shrunk && !a->plan->is_forced)
        return FAIL(a->why,
                    "it has shrunk from %lu signatures to %lu; if that is right, use --force",
                    before, a->signature_count);
    return true;
}

/* Files that load separately may still clash, for example by using the same signature name. */
static bool works_with_others(attempt *a, const char *folder)
{
    update_plan *plan = a->plan;
    a->is_loading_with_others = true;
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
    if (!db)
        return FAIL(a->why, "it does not load together with the other signatures: %s",
                    a->first_error ? a->first_error : "");
    sigsift_db_free(db);
    return true;
}

static bool unpack_and_try(attempt *a, const char *staging)
{
    remove_tree(staging);
    if (!make_folders(staging, 0755))
        return FAIL(a->why, "cannot make %s: %s", staging, strerror(errno));
    uint64_t size_limit = MOST_EXPANSION * a->plan->settings->limits.feed_size;
    if (!lay_out_feed(a->feed, a->content, staging, size_limit, a->why))
        return false;
    return works_alone(a, staging) && works_with_others(a, staging);
}

static bool give_final_name(const char *staging, const char *folder, problem *why)
{
    /* If the folder is there already, it has the same content, since its name is the digest. */
    bool is_in_place = rename(staging, folder) == 0 || errno == ENOTEMPTY;
    if (!is_in_place || !sync_parent(folder))
        return FAIL(why, "cannot make %s: %s", folder, strerror(errno));
    return true;
}

/* A folder in the store is always complete, because it gets its name last. */
static bool put_in_store(attempt *a)
{
    char *staging = feed_folder(a->plan->store, "incoming");
    char *folder = feed_folder(a->plan->store, a->id);
    bool stored = unpack_and_try(a, staging);
    if (stored)
        stored = give_final_name(staging, folder, a->why);
    free(staging);
    free(folder);
    return stored;
}

/* The version to show to people. The result is to be freed. */
static char *version_text(const attempt *a)
{
    if (*a->claims.version)
        return copy_text(a->claims.version);
    if (a->claims.timestamp)
        return format_text("%lu", a->claims.timestamp);
    return format_text("%.12s", a->id);
}

static uint64_t time_of_publication(const attempt *a, uint64_t time_installed)
{
    if (a->claims.timestamp)
        return a->claims.timestamp;
    if (a->body.time)
        return (uint64_t)a->body.time;
    return time_installed;
}

static json_t *entry_for(const attempt *a, bool is_new)
{
    uint64_t now = (uint64_t)time(NULL);
    char *version = version_text(a);
    json_t *entry = must_have(json_object());
    put_text(entry, "id", a->id);
    put_text(entry, "version", version);
    put_number(entry, "signatures",
               is_new ? a->signature_count : get_number(a->installed, "signatures"));
    put_number(entry, "installed", is_new ? now : get_number(a->installed, "installed"));
    put_number(entry, "published", time_of_publication(a, get_number(entry, "installed")));
    put_number(entry, "signed_version", strtoull(a->claims.version, NULL, 10));
    put_flag(entry, "has_signed_version", *a->claims.version != '\0'); /* It may be 0.9. */
    put_number(entry, "signed_time", a->claims.timestamp);
    put_text(entry, "source", a->source);
    put_text(entry, "etag", a->body.etag);
    put_number(entry, "modified", (uint64_t)a->body.time);
    free(version);
    return entry;
}

static feed_outcome try_update(attempt *a)
{
    if (a->feed->key) {
        if (!read_key(a) || !fetch_signature(a))
            return FEED_FAILED;
    }
    if (!fetch_body(a))
        return FEED_FAILED;
    if (a->body.is_unchanged)
        return FEED_UNCHANGED;
    if (!is_authentic_and_recent(a))
        return FEED_FAILED;
    if (strcmp(a->id, get_text(a->installed, "id")) == 0) {
        /* The content is the same, but its signature or its ETag may be new. */
        put_json(a->plan->feeds, a->feed->name, entry_for(a, false));
        return FEED_UNCHANGED;
    }
    if (!a->plan->is_forced && was_rolled_back(a->plan->store, a->feed->name, a->id))
        return FEED_HELD_BACK;
    if (!put_in_store(a)) {
        bool may_try_again = a->is_loading_with_others && a->plan->defers_clashes;
        return may_try_again ? FEED_DEFERRED : FEED_FAILED;
    }
    put_json(a->plan->feeds, a->feed->name, entry_for(a, true));
    return FEED_UPDATED;
}

feed_outcome update_feed(update_plan *plan, const feed_config *feed, problem *why)
{
    attempt a = {plan, feed,
                 json_object_get(json_object_get(plan->store->manifest, "feeds"), feed->name),
                 .body.fd = -1, .why = why};
    feed_outcome outcome = try_update(&a);
    drop_body(&a);
    VECTOR_FREE(&a.signature);
    free(a.first_error);
    return outcome;
}
