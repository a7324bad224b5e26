/*
 * A VBA project is a storage with a stream for each module, and a stream "dir" that says where in
 * each the compressed source begins. A stream that "dir" passes over is searched for a source too.
 *
 * Signatures expect two forms: each module's source as it is, which counts as OLE2, and one listing
 * of the whole project, in which case and spacing are made regular.
 */
#include <strings.h>

#include "base/map.h"
#include "engine/unpack/office/office.h"
#include "engine/unpack/office/vba_text.h"

const format vba_format = {"vba", NULL,
                           .description = "The source of a VBA macro, and its project's listing",
                           .other_names = "ole2"};

enum {
    RECORD_PROJECT_VERSION = 0x09,
    RECORD_MODULE_NAME = 0x19,
    RECORD_STREAM_NAME = 0x1A,
    RECORD_MODULE_END = 0x2B,
    RECORD_SOURCE_OFFSET = 0x31,
    RECORD_STREAM_NAME_UTF16 = 0x32,
    NAME_SIZE = sizeof((compound_entry){0}.name),
};

typedef struct {
    compound_file *file;
    unpacker *into;
    ancestor of_source;
    ancestor of_listing;
    map streams; /* From key_of() to the index of each stream that may be a module. */
    map read;    /* The indexes of those whose source has been read. */
    buffer listing;
    bool must_stop;
} macros;

static uint64_t key_of(uint32_t storage, const char *name)
{
    char lower[NAME_SIZE];
    size_t length = strnlen(name, sizeof lower);
    for (size_t i = 0; i < length; i++)
        lower[i] = (char)ascii_lower((uint8_t)name[i]);
    return hash_bytes(lower, length, storage);
}

#define LIST(m, ...) \
    findings_check_memory((m)->into->report, buffer_printf(&(m)->listing, __VA_ARGS__))

static void scan_listing(macros *m)
{
    scan_gathered(m->into, &m->listing, "(VBA listing)", &m->of_listing);
}

static void list_source(macros *m, cursor source)
{
    listing_state state = {0};
    LIST(m, "REM ##################################################\n");
    for (slice piece; (piece = cursor_peek_some(&source, BLOB_CHUNK)).length;) {
        if (!findings_check_memory(m->into->report, list_vba_source(&state, piece, &m->listing)))
            return;
        cursor_skip(&source, piece.length);
        if (m->listing.count >= MOST_GATHERED)
            scan_listing(m);
    }
}

static void scan_source(macros *m, const compound_entry *module, cursor compressed)
{
    char name[COMPOUND_PATH_SIZE + sizeof "/(source)"];
    compound_path(m->file, module, name);
    memcpy(name + strlen(name), "/(source)", sizeof "/(source)");
    member source;
    m->must_stop = !member_open(m->into, &source, name);
    if (m->must_stop)
        return;
    if (member_expand_vba(&source, compressed) == DECODE_DAMAGED)
        report_damage(m->into, "VBA", "a macro cannot be decompressed");
    list_source(m, member_read(&source));
    member_close(&source, &m->of_source);
}

/* A source starts with a byte 1, a chunk's header, and then these eight bytes under one flag. */
static bool find_source(cursor *stream)
{
    enum { BEFORE_TEXT = 4 };
    cursor text = cursor_from(*stream, BEFORE_TEXT);
    for (; cursor_find_nocase(&text, "attribut"); cursor_skip(&text, 1)) {
        stream->at = text.at - BEFORE_TEXT;
        const uint8_t *start = cursor_peek(stream, BEFORE_TEXT);
        if (start && start[0] == 1 && start[BEFORE_TEXT - 1] == 0)
            return true;
    }
    return false;
}

/* Returns whether there was a source at that offset. Without an offset, it is searched for. */
static bool scan_module(macros *m, uint32_t index, const uint32_t *offset)
{
    compound_entry module = compound_entry_at(m->file, index);
    member draft;
    draft_open(m->into, &draft);
    cursor stream = compound_read(m->file, &module, &draft);
    if (offset)
        cursor_skip(&stream, *offset);
    bool has_source = offset ? peek_byte(&stream) == 1 : find_source(&stream);
    if (has_source)
        scan_source(m, &module, stream);
    member_drop(&draft);
    return has_source;
}

typedef enum { AS_TEXT, AS_UTF16, AS_NUMBER, AS_LABEL_ALONE } field_form;

static void list_record(macros *m, uint16_t type, cursor body)
{
    static const struct {
        uint16_t type;
        field_form form;
        const char *label;
    } fields[] = {
        {0x02, AS_NUMBER, "PROJECTLCID: "},
        {0x14, AS_NUMBER, "PROJECTLCIDINVOKE: "},
        {0x03, AS_NUMBER, "PROJECTCODEPAGE: "},
        {0x04, AS_TEXT, "PROJECTNAME: "},
        {0x05, AS_TEXT, "PROJECTDOCSTRING: "},
        {0x40, AS_UTF16, "PROJECTDOCSTRINGUNICODE: "},
        {RECORD_MODULE_NAME, AS_TEXT, "MODULENAME: "},
        {0x47, AS_UTF16, "MODULENAMEUNICODE: "},
        {RECORD_STREAM_NAME, AS_TEXT, "MODULESTREAMNAME: "},
        {RECORD_STREAM_NAME_UTF16, AS_UTF16, "MODULESTREAMNAMEUNICODE: "},
        {0x1C, AS_TEXT, "MODULEDOCSTRING: "},
        {0x48, AS_UTF16, "MODULEDOCSTRINGUNICODE: "},
        {RECORD_SOURCE_OFFSET, AS_NUMBER, "MODULEOFFSET: "},
        {0x1E, AS_NUMBER, "MODULEHELPCONTEXT: "},
        {0x2C, AS_NUMBER, "MODULECOOKIE: "},
        {0x21, AS_LABEL_ALONE, "MODULETYPE: Procedural"},
        {0x22, AS_LABEL_ALONE, "MODULETYPE: Class"},
    };
    size_t i = 0;
    while (i < COUNT_OF(fields) && fields[i].type != type)
        i++;
    if (i == COUNT_OF(fields))
        return;
    char value[256] = "";
    size_t size = MIN(cursor_left(&body), sizeof value);
    if (fields[i].form == AS_TEXT)
        take_c_string(&body, value, sizeof value);
    else if (fields[i].form == AS_UTF16)
        take_stream_name(&body, size / 2, value, sizeof value);
    LIST(m, "%sREM %s%s", type == RECORD_MODULE_NAME ? "\n\n" : "", fields[i].label, value);
    if (fields[i].form == AS_NUMBER && size && size <= sizeof(uint32_t))
        LIST(m, "0x%0*lx", (int)(2 * size), take_number(&body, size, false));
    LIST(m, "\n");
    if (m->listing.count >= MOST_GATHERED)
        scan_listing(m);
}

static void scan_listed_module(macros *m, uint64_t key, uint32_t offset)
{
    const uint64_t *index = map_find(&m->streams, key);
    if (index && scan_module(m, (uint32_t)*index, &offset))
        findings_check_memory(m->into->report, map_put(&m->read, *index, 1));
}

static void follow_records(macros *m, uint32_t storage, cursor records)
{
    char name[NAME_SIZE] = "";
    uint32_t offset = 0;
    while (cursor_left(&records) && !m->must_stop && findings_go_on(m->into->report, KIB)) {
        uint16_t type = take_le16(&records);
        uint64_t size = take_le32(&records);
        /* This one record is longer than it says. */
        cursor body = take_cursor(&records, type == RECORD_PROJECT_VERSION ? size + 2 : size);
        list_record(m, type, body);
        if (type == RECORD_STREAM_NAME)
            take_c_string(&body, name, sizeof name);
        else if (type == RECORD_STREAM_NAME_UTF16 && size)
            take_stream_name(&body, size / 2, name, sizeof name);
        else if (type == RECORD_SOURCE_OFFSET)
            offset = take_le32(&body);
        else if (type == RECORD_MODULE_END)
            scan_listed_module(m, key_of(storage, name), offset);
    }
}

static void scan_project(macros *m, const compound_entry *dir)
{
    LIST(m, "REM VBA project extracted from Microsoft Office document\n\n");
    member compressed;
    member records;
    draft_open(m->into, &compressed);
    cursor stream = compound_read(m->file, dir, &compressed);
    draft_open(m->into, &records);
    /* If it is damaged, the modules are still found by searching. */
    member_expand_vba(&records, stream);
    follow_records(m, dir->parent, member_read(&records));
    member_drop(&records);
    member_drop(&compressed);
}

static bool is_project_stream(const compound_entry *entry)
{
    return entry->is_stream &&
           (strcasecmp(entry->name, "dir") == 0 || strcasecmp(entry->name, "_VBA_PROJECT") == 0);
}

/* Notes the storages that hold a project, under their index plus one. */
static void find_projects(macros *m, map *storages)
{
    for (uint32_t i = 0; i < compound_entry_count(m->file); i++) {
        compound_entry entry = compound_entry_at(m->file, i);
        if (is_project_stream(&entry))
            findings_check_memory(m->into->report, map_put(storages, entry.parent + 1ULL, 1));
    }
}

/* Of two streams with one name, the first is read by its offset and the second by searching. */
static void find_modules(macros *m, const map *storages, number_list *modules)
{
    for (uint32_t i = 0; i < compound_entry_count(m->file); i++) {
        compound_entry entry = compound_entry_at(m->file, i);
        bool may_be_module = entry.parent == NO_ENTRY || map_find(storages, entry.parent + 1ULL);
        if (!entry.is_stream || !may_be_module)
            continue;
        uint64_t key = key_of(entry.parent, entry.name);
        bool has_memory = map_find(&m->streams, key) || map_put(&m->streams, key, i);
        findings_check_memory(m->into->report, has_memory && VECTOR_PUSH(modules, i));
    }
}

static void scan_modules(macros *m, const number_list *modules)
{
    for (size_t i = 0; i < modules->count && !m->must_stop; i++) {
        compound_entry entry = compound_entry_at(m->file, modules->items[i]);
        if (strcasecmp(entry.name, "dir") == 0)
            scan_project(m, &entry);
    }
    for (size_t i = 0; i < modules->count && !m->must_stop; i++) {
        if (!map_find(&m->read, modules->items[i]))
            scan_module(m, modules->items[i], NULL);
    }
}

void unpack_macros(compound_file *cf, const ancestor *self)
{
    ancestor project = {vba_format.name, vba_format.other_names, self->outer};
    macros m = {cf, cf->into, project, project};
    m.of_source.member_kinds = KIND_BIT(KIND_OLE2);
    map storages = {0};
    number_list modules = {0};
    find_projects(&m, &storages);
    find_modules(&m, &storages, &modules);
    scan_modules(&m, &modules);
    scan_listing(&m);
    VECTOR_FREE(&m.listing);
    VECTOR_FREE(&modules);
    map_free(&storages);
    map_free(&m.streams);
    map_free(&m.read);
}
