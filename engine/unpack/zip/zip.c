/*
 * A zip can be read from its central directory or from its local headers, and the two need not
 * agree: programs differ in which they believe. So first the directory is followed, and an entry
 * whose two headers are at odds is read by each. Then every local header outside what that covered
 * is read too. That finds the members of zips that are joined, cut short, or hiding an entry.
 */
#include "engine/unpack/zip/zip.h"

#include "base/map.h"

extern const format zip_format;

/* These are zips with a certain folder. They have rows so that signatures can name them. */
const format docx_format = {"docx", "OOXML_WORD", .description = "A zip with the folder `word`"};
const format xlsx_format = {"xlsx", "OOXML_XL", .description = "A zip with the folder `xl`"};
const format pptx_format = {"pptx", "OOXML_PPT", .description = "A zip with the folder `ppt`"};

typedef struct {
    const candidate *file;
    ancestor self;
    char office_names[sizeof "docx xlsx pptx "];
    VECTOR(range) covered; /* By entries that have been read. */
    map readings;
    uint64_t position;
    uint64_t budget;
    bool is_certain; /* The file starts as a zip. */
    bool may_be_scraps;
    bool must_stop;
} zip;

static void name_office_folders(zip *z, cursor directory)
{
    static const struct {
        const char *folder;
        const format *kind;
    } documents[] = {{"word/", &docx_format}, {"xl/", &xlsx_format}, {"ppt/", &pptx_format}};
    bool has_folder[COUNT_OF(documents)] = {false};
    char *names_end = z->office_names;
    for (zip_entry entry; take_directory_entry(&directory, &entry);) {
        for (size_t i = 0; i < COUNT_OF(documents); i++) {
            if (has_folder[i] || !take_if(&entry.name, slice_of(documents[i].folder)))
                continue;
            has_folder[i] = true;
            names_end = stpcpy(stpcpy(names_end, documents[i].kind->name), " ");
        }
    }
}

/* Two headers with the same key give the same bytes. */
static uint64_t key_of_reading(const zip_entry *entry, uint64_t data_start)
{
    enum { FLAGS_THAT_MATTER = 7, DEFLATED = 8 };
    bool marks_its_end = entry->method == DEFLATED;
    uint64_t facts[] = {entry->method,
                        entry->flags & (marks_its_end ? ZIP_IS_ENCRYPTED : FLAGS_THAT_MATTER),
                        marks_its_end ? entry->packed_size == 0 : entry->packed_size,
                        marks_its_end ? 0 : entry->size};
    return hash_bytes(facts, sizeof facts, data_start);
}

/* Returns where its data ends. */
static uint64_t read_once(zip *z, cursor data, const zip_entry *entry, certainty how_sure)
{
    unpacker *u = z->file->into;
    uint64_t start = data.at;
    uint64_t key = key_of_reading(entry, start);
    if (z->must_stop || is_zip_folder(data, entry) || map_find(&z->readings, key))
        return start;
    z->must_stop = !findings_check_memory(u->report, map_put(&z->readings, key, 0)) ||
                   !scan_zip_entry(u, &data, entry, z->position, how_sure, &z->self) ||
                   !pay_for_reading(u, &z->budget, data.at - start);
    /* Its stated size counts only where nothing could be read, or it could cover a hidden entry. */
    bool is_skipped = (entry->flags & ZIP_IS_ENCRYPTED) && entry->packed_size <= cursor_left(&data);
    return is_skipped ? start + entry->packed_size : data.has_failed ? start : data.at;
}

/* A stored entry has two sizes, and extractors differ in which they take. */
static uint64_t read_entry(zip *z, cursor data, zip_entry entry, certainty how_sure)
{
    uint64_t end = read_once(z, data, &entry, how_sure);
    bool is_stored = entry.method == ZIP_STORED && !(entry.flags & ZIP_IS_ENCRYPTED);
    if (is_stored && entry.size != entry.packed_size && entry.size <= cursor_left(&data)) {
        entry.packed_size = entry.size;
        read_once(z, data, &entry, MAYBE_A_SCRAP);
    }
    return end;
}

static void read_listed_entry(zip *z, zip_entry listed, uint64_t shift)
{
    zip_entry local;
    uint64_t start = listed.local_offset + shift;
    cursor data = cursor_from(z->file->bytes, start);
    if (!take_local_header(&data, &local)) {
        data = cursor_from(z->file->bytes, start = listed.local_offset);
        if (!take_local_header(&data, &local)) {
            if (!z->may_be_scraps)
                report_damage(z->file->into, "zip", "an entry is not where the directory says");
            return;
        }
    }
    if (local.flags & ZIP_HAS_LATE_SIZES) {
        local.size = listed.size;
        local.packed_size = listed.packed_size;
    }
    certainty how_sure = z->may_be_scraps ? MAYBE_A_SCRAP : SURELY_AN_ENTRY;
    range entry = {start, read_entry(z, data, listed, how_sure)};
    read_entry(z, data, local, how_sure);
    z->must_stop |= !findings_check_memory(z->file->into->report, VECTOR_PUSH(&z->covered, entry));
}

static void follow_directory(zip *z, zip_directory directory)
{
    if (directory.is_last_volume && directory.shift == 0 && !z->is_certain && !z->file->has_scraps)
        report_damage(z->file->into, "zip", "it is one volume of several");
    /* With one window, going back and forth between directory and data would read both anew. */
    blob_window window;
    directory.entries = window_open(&window, cursor_blob(directory.entries), z->file->into->report);
    name_office_folders(z, directory.entries);
    zip_entry entry;
    while (!z->must_stop && take_directory_entry(&directory.entries, &entry)) {
        z->position++;
        read_listed_entry(z, entry, directory.shift);
        z->must_stop |= !findings_go_on(z->file->into->report, KIB);
    }
    window_close(&window);
    VECTOR_SORT(&z->covered, compare_starts);
}

/* Moves past the entry, if there is one. */
static void read_stray_entry(zip *z, cursor *in, bool follows_entry)
{
    zip_entry entry;
    cursor data = cursor_from(z->file->bytes, in->at);
    bool is_sure = z->is_certain && (follows_entry || in->at <= strlen("PK00"));
    bool is_in_prefix =
        !z->is_certain && (z->covered.count == 0 || in->at < z->covered.items->least);
    bool could_be = follows_entry || !is_in_prefix || is_plausible_zip_entry(data);
    cursor_skip(in, strlen("PK\3\4"));
    if (!could_be || !take_local_header(&data, &entry)) {
        if (is_sure)
            report_damage(z->file->into, "zip", "it is cut short");
        return;
    }
    if (entry.flags & ZIP_HAS_LATE_SIZES)
        entry.size = entry.packed_size = UNSTATED;
    bool fits = entry.packed_size == UNSTATED || entry.packed_size <= cursor_left(&data);
    bool is_unreadable = (entry.flags & ZIP_IS_ENCRYPTED) || !is_known_zip_method(entry.method);
    if (!is_sure && !fits &&
        (is_unreadable || entry.size == UNSTATED || entry.size < entry.packed_size / 2))
        return;
    z->position++;
    uint64_t end = read_entry(z, data, entry,
                              is_sure            ? SURELY_AN_ENTRY
                              : z->may_be_scraps ? MAYBE_A_SCRAP
                                                 : MAYBE_AN_ENTRY);
    in->at = MIN(end, in->end);
}

/* What lies between entries may be further entries, or any other archive. */
static void read_gap(zip *z, cursor in, bool follows_entry)
{
    enum { LONGEST_LATE_SIZES = 24 };
    for (bool has_more = true; has_more && !z->must_stop;) {
        cursor skipped = in;
        has_more = cursor_find(&in, "PK\3\4");
        skipped.end = in.at;
        if (z->is_certain && cursor_left(&skipped) >= SMALLEST_ARCHIVE)
            unpack_embedded_in(z->file, skipped);
        if (has_more)
            read_stray_entry(z, &in, follows_entry && cursor_left(&skipped) <= LONGEST_LATE_SIZES);
        follows_entry = in.at > skipped.end + strlen("PK\3\4");
        z->must_stop |= !findings_go_on(z->file->into->report, KIB);
    }
}

static void read_gaps(zip *z)
{
    cursor gap = z->file->bytes;
    for (size_t i = 0; i <= z->covered.count; i++) {
        const range *next = i < z->covered.count ? &z->covered.items[i] : NULL;
        gap.end = MAX(gap.at, next ? next->least : z->file->bytes.end);
        read_gap(z, gap, i > 0);
        gap.at = MAX(gap.end, next ? next->most : 0);
    }
}

static void read_zip(zip *z, uint64_t end_record, bool reads_gaps)
{
    z->self = (ancestor){zip_format.name, z->office_names, z->file->parent};
    z->budget = overlap_budget(z->file->bytes.end);
    z->file->into->container_size = z->file->bytes.end;
    if (end_record)
        follow_directory(z, read_zip_directory(cursor_from(z->file->bytes, end_record)));
    if (reads_gaps)
        read_gaps(z);
    VECTOR_FREE(&z->covered);
    map_free(&z->readings);
}

void unpack_zip_within(const candidate *host, uint64_t end_record)
{
    read_zip(&(zip){host, .may_be_scraps = host->has_scraps}, end_record, true);
}

/* The first part of a split zip has a mark of its own before the first header. */
static bool starts_as_zip(slice head)
{
    (void)(slice_take(&head, "PK\7\10") || slice_take(&head, "PK00"));
    return slice_take(&head, "PK\3\4");
}

/* A file of any other format may end in a zip too. */
static probe_answer probe(const candidate *file)
{
    return starts_as_zip(file->head) && !file->claimed_by ? PROBE_ARCHIVE : PROBE_MAYBE;
}

static void unpack(const candidate *file, const ancestor *self)
{
    (void)self;
    if (!file->claimed_by)
        return; /* It is searched for embedded files, zips among them. */
    zip z = {file, .is_certain = file->claimed_by == &zip_format};
    uint64_t end_record = find_zip_end(file->bytes);
    bool ends_in_zip = end_record && read_zip_directory(cursor_from(file->bytes, end_record)).end ==
                                         file->bytes.end;
    /* Any other archive may well hold a zip near its end, but has then given it to us already. */
    bool may_hide_zip = !file->is_archive || file->claimed_by->skips_bytes;
    z.may_be_scraps = (file->kind == KIND_OLE2 || file->claimed_by->skips_bytes) && !ends_in_zip;
    if (z.is_certain || (may_hide_zip ? end_record != 0 : ends_in_zip))
        read_zip(&z, end_record, z.is_certain || !file->is_archive);
}

const format zip_format = {
    "zip", "ZIP", probe, unpack,
    "zip archives, such as JAR, APK and Office Open XML; also joined, or without a directory"};
