/* Compound files: doc, xls, ppt, msi, msg, and the macros and objects within newer documents. */
#include <strings.h>

#include "engine/unpack/embedded.h"
#include "engine/unpack/office/office.h"

typedef struct {
    compound_file file;
    const ancestor *self;
} document;

/* Returns whether the stream's bytes still want scanning as one member. */
typedef bool stream_reader(document *d, const compound_entry *entry, cursor stream);

static bool read_word(document *d, const compound_entry *entry, cursor stream)
{
    enum { FLAGS = 10, IS_ENCRYPTED = 0x100 };
    (void)entry;
    cursor_skip(&stream, FLAGS);
    if (take_le16(&stream) & IS_ENCRYPTED)
        report_encrypted(d->file.into, SIGSIFT_UNREAD_ENCRYPTED_OFFICE);
    return true;
}

static bool read_workbook(document *d, const compound_entry *entry, cursor stream)
{
    (void)entry;
    unpack_workbook(d->file.into, stream, d->self);
    return true;
}

static bool read_presentation(document *d, const compound_entry *entry, cursor stream)
{
    (void)entry;
    unpack_presentation(d->file.into, stream, d->self);
    return true;
}

static bool read_current_user(document *d, const compound_entry *entry, cursor stream)
{
    enum { TOKEN = 12 };
    (void)entry;
    cursor_skip(&stream, TOKEN);
    if (take_if(&stream, BYTES("\xDF\xC4\xD1\xF3")))
        report_encrypted(d->file.into, SIGSIFT_UNREAD_ENCRYPTED_OFFICE);
    return true;
}

static bool read_native_object(document *d, const compound_entry *entry, cursor stream)
{
    (void)entry;
    return !unpack_package(d->file.into, stream, cursor_from(stream, sizeof(uint32_t)), d->self);
}

static bool read_rights_managed(document *d, const compound_entry *entry, cursor stream)
{
    (void)entry;
    (void)stream;
    report_encrypted(d->file.into, SIGSIFT_UNREAD_ENCRYPTED_OFFICE);
    return true;
}

static bool find_sibling(document *d, const compound_entry *of, const char *name,
                         compound_entry *found)
{
    compound_file *cf = &d->file;
    for (uint32_t i = 0; i < compound_entry_count(cf); i++) {
        if (!pay_for_reading(cf->into, &cf->budget, sizeof *found))
            break;
        *found = compound_entry_at(cf, i);
        if (found->is_stream && found->parent == of->parent && strcasecmp(found->name, name) == 0)
            return true;
    }
    return false;
}

static bool read_encrypted_package(document *d, const compound_entry *entry, cursor stream)
{
    unpacker *u = d->file.into;
    compound_entry info;
    if (!find_sibling(d, entry, "EncryptionInfo", &info)) {
        report_encrypted(u, SIGSIFT_UNREAD_ENCRYPTED_OFFICE);
        return true;
    }
    member draft;
    draft_open(u, &draft);
    unpack_encrypted_package(u, compound_read(&d->file, &info, &draft), stream, d->self);
    member_drop(&draft);
    return true;
}

static stream_reader *reader_of(const char *name)
{
    static const struct {
        const char *name;
        stream_reader *read;
    } readers[] = {
        {"WordDocument", read_word},
        {"Workbook", read_workbook},
        {"Book", read_workbook},
        {"PowerPoint Document", read_presentation},
        {"Current User", read_current_user},
        {"\1Ole10Native", read_native_object},
        {"EncryptedPackage", read_encrypted_package},
        {"\tDRMContent", read_rights_managed},
    };
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        if (strcasecmp(name, readers[i].name) == 0)
            return readers[i].read;
    }
    return NULL;
}

/* False at a limit. */
static bool scan_stream(document *d, const compound_entry *entry)
{
    char path[COMPOUND_PATH_SIZE];
    compound_path(&d->file, entry, path);
    member m;
    if (!member_open(d->file.into, &m, *path ? path : "stream without a name"))
        return false;
    cursor stream = compound_read(&d->file, entry, &m);
    stream_reader *read = reader_of(entry->name);
    if (!read || read(d, entry, stream))
        member_close(&m, d->self);
    else
        member_drop(&m);
    return true;
}

static probe_answer probe(const candidate *file)
{
    return document_if(file->kind == KIND_OLE2);
}

static void unpack(const candidate *file, const ancestor *self)
{
    document d = {.self = self};
    compound_open(&d.file, file);
    unpack_macros(&d.file, self);
    for (uint32_t i = 0; i < compound_entry_count(&d.file); i++) {
        compound_entry entry = compound_entry_at(&d.file, i);
        if (entry.is_stream && entry.size && !scan_stream(&d, &entry))
            break;
    }
    /* Tables may follow the streams, and scraps of deleted ones, but also an appended archive. */
    unpack_slack_with_scraps(file, cursor_from(file->bytes, d.file.end_of_streams));
    compound_close(&d.file);
}

const format ole2_format = {"ole2", "MSOLE2 MSWORD MSXL", probe, unpack,
                            "Compound files, such as doc, xls, ppt, msg and msi: every stream, "
                            "and the objects and packages in them"};
