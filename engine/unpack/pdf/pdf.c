/*
 * A PDF is numbered objects, "7 0 obj <<...>> stream ... endstream endobj", and tables that say
 * where they lie. Readers differ in which table they believe, and old versions of objects stay in
 * the file. So the tables are ignored, and every "obj" is taken for an object, even within another.
 *
 * The file is walked three times. The first walk notes the objects, so that references can be
 * followed, and finds the key. The second opens the object streams, which hold further objects.
 * The third scans all other streams, and the strings.
 */
#include "engine/unpack/embedded.h"
#include "engine/unpack/pdf/document.h"

enum { HEADER_WITHIN = 1024, MOST_TRAILERS = 8 };

extern const format pdf_format, tar_format;

typedef struct {
    pdf_document document;
    const candidate *file;
    cursor trailers[MOST_TRAILERS]; /* Those that tell of encryption, but for repeats. */
    uint64_t trailer_hashes[MOST_TRAILERS];
    size_t trailer_count;
    bool has_object_streams;
} reading;

static uint64_t hash_of_value(cursor value, uint64_t seed)
{
    slice text = cursor_peek_some(&value, 4 * KIB);
    return hash_bytes(text.text, text.length, seed);
}

static void note_trailer(pdf_document *d, cursor dictionary)
{
    reading *r = CONTAINER_OF(d, reading, document);
    cursor encrypt = pdf_get(dictionary, "Encrypt");
    if (cursor_left(&encrypt) == 0 || take_if(&encrypt, BYTES("null")))
        return;
    cursor ids = pdf_items(pdf_get(dictionary, "ID"));
    uint64_t hash = hash_of_value(encrypt, hash_of_value(pdf_take_value(&ids), 0));
    for (size_t i = 0; i < r->trailer_count; i++) {
        if (r->trailer_hashes[i] == hash)
            return;
    }
    if (r->trailer_count == MOST_TRAILERS) {
        report_damage(d->into, "PDF", "it names too many keys");
        return;
    }
    r->trailers[r->trailer_count] = dictionary;
    r->trailer_hashes[r->trailer_count++] = hash;
}

static void note_object(pdf_document *d, const pdf_object *object)
{
    CONTAINER_OF(d, reading, document)->has_object_streams |= is_object_stream(object);
    /* A table may be a stream, whose dictionary then serves as the trailer. */
    if (object->is_stream && cursor_left(&object->entries.encrypt))
        note_trailer(d, object->value);
    else if (!object->is_stream && object->has_id)
        objects_add(&d->objects, object->id.number, object->value);
}

static uint64_t hash_of_lock(cursor trailer)
{
    return hash_of_value(pdf_get(trailer, "Encrypt"), 0);
}

/* The first key that is found is used. If a reader could take another, the scan is incomplete. */
static void unlock(reading *r)
{
    pdf_document *d = &r->document;
    bool is_locked[MOST_TRAILERS];
    uint64_t opened_lock = 0;
    for (size_t i = 0; i < r->trailer_count; i++) {
        pdf_security found = security_unlock(d->into, &d->objects, r->trailers[i]);
        is_locked[i] = found.key_size == 0;
        if (d->security.key_size == 0) {
            d->security = found;
            opened_lock = is_locked[i] ? 0 : hash_of_lock(r->trailers[i]);
        } else if (found.key_size && memcmp(found.key, d->security.key, sizeof found.key) != 0) {
            report_damage(d->into, "PDF", "it names more than one key");
        }
    }
    /* A second trailer often names the same lock, but leaves out the ID that its key needs. */
    for (size_t i = 0; i < r->trailer_count; i++) {
        if (is_locked[i] && hash_of_lock(r->trailers[i]) != opened_lock)
            report_locked_pdf(d);
    }
}

static void scan_if_object_stream(pdf_document *d, const pdf_object *object)
{
    if (is_object_stream(object))
        scan_stream(d, object);
}

static void scan_object(pdf_document *d, const pdf_object *object)
{
    scan_strings(d, object->value, object->id, d->security.of_strings);
    if (object->is_stream && !is_object_stream(object))
        scan_stream(d, object);
}

static void search_gap(pdf_document *d, cursor gap)
{
    const candidate *file = CONTAINER_OF(d, reading, document)->file;
    /* A file that does not start as a PDF is searched as a whole. */
    if (file->claimed_by && file->kind == KIND_PDF && cursor_left(&gap) >= SMALLEST_ARCHIVE)
        unpack_slack(file, gap);
}

/* Readers accept up to a kilobyte of anything before the header. */
static probe_answer probe(const candidate *file)
{
    if (file->kind == KIND_PDF)
        return PROBE_DOCUMENT;
    /* A tar is not searched as far as where its first member starts. */
    size_t within =
        file->claimed_by == &tar_format ? HEADER_WITHIN / 2 : HEADER_WITHIN + strlen("%PDF-");
    return maybe_if(
        find_bytes((const uint8_t *)file->head.text, MIN(file->head.length, within), "%PDF-"));
}

static void read_pdf(const candidate *file, const ancestor *self, bool is_second_reading)
{
    enum { WALKS = 3 };
    reading r = {
        {file->into, self, {file->bytes}, .budget = WALKS * overlap_budget(file->bytes.end)}, file};
    pdf_document *d = &r.document;
    d->is_second_reading = is_second_reading;
    walk_objects(d, (pdf_visitor){note_object, note_trailer});
    unlock(&r);
    if (r.has_object_streams)
        walk_objects(d, (pdf_visitor){scan_if_object_stream});
    walk_objects(d, (pdf_visitor){scan_object, .on_gap = search_gap});
    scan_gathered_strings(d);
    objects_release(&d->objects);
    VECTOR_FREE(&d->strings);
}

/* If an archive gave a PDF, its raw bytes show that again: in pieces, or run together with others.
 */
static void unpack(const candidate *file, const ancestor *self)
{
    unpacker *u = file->into;
    bool is_second_reading = file->is_archive && u->pdfs_read > file->pdfs_before;
    u->pdfs_read++;
    u->expects_damage += is_second_reading;
    read_pdf(file, self, is_second_reading);
    u->expects_damage -= is_second_reading;
}

void unpack_leftover_as_pdf(unpacker *u, blob leftover, const ancestor *parent)
{
    if (!u->starts_with_pdf)
        return;
    blob_window window;
    candidate objects = {u, window_open(&window, leftover, u->report), .parent = parent};
    read_pdf(&objects, &(ancestor){pdf_format.name, NULL, parent}, false);
    window_close(&window);
}

const format pdf_format = {
    "pdf", "PDF", probe, unpack,
    "PDF: every stream, attachment and script, also with the empty password"};
