#include "engine/search/yara/file_facts.h"

#include <pwd.h>
#include <stdio.h>

enum { PAGE = 4096, LONGEST_READ = 4, WORK_FOR_A_PAGE = 1000 };

static bool add_user(user_names *users, const struct passwd *entry)
{
    if (!map_put(&users->name_of, (uint64_t)entry->pw_uid + 1, users->names.count))
        return false;
    return buffer_append(&users->names, entry->pw_name, strlen(entry->pw_name) + 1);
}

bool user_names_read(user_names *users)
{
    FILE *list = fopen("/etc/passwd", "re");
    if (!list)
        return true;
    struct passwd entry;
    struct passwd *found;
    char strings[4096];
    bool stored = true;
    while (stored && fgetpwent_r(list, &entry, strings, sizeof strings, &found) == 0)
        stored = add_user(users, &entry);
    fclose(list);
    return stored;
}

void user_names_release(user_names *users)
{
    map_free(&users->name_of);
    VECTOR_FREE(&users->names);
}

void facts_begin(file_facts *f, const haystack *in, int64_t owner)
{
    f->in = in;
    f->owner = owner;
    f->entry_point = UNKNOWN;
    for (size_t i = 0; i < FACT_PAGES; i++)
        f->pages[i].number = 0;
}

void facts_release(file_facts *f)
{
    for (size_t i = 0; i < FACT_PAGES; i++)
        VECTOR_FREE(&f->pages[i].room);
}

/* Nearly every rule reads the first page, so no other takes its place. */
static const uint8_t *bytes_at(file_facts *f, uint64_t offset)
{
    const blob *file = &f->in->bytes;
    if (file->memory)
        return file->memory + offset;
    uint64_t page = offset / PAGE;
    size_t slot = page ? 1 + page % (FACT_PAGES - 1) : 0;
    if (f->pages[slot].number != page + 1) {
        size_t size = MIN(PAGE + LONGEST_READ, file->size - page * PAGE);
        f->pages[slot].bytes = blob_read(file, page * PAGE, size, &f->pages[slot].room, f->report);
        f->pages[slot].number = page + 1;
        f->report->work -= WORK_FOR_A_PAGE;
    }
    return f->pages[slot].bytes ? f->pages[slot].bytes + offset % PAGE : NULL;
}

yara_value read_integer(file_facts *f, uint64_t offset, unsigned form)
{
    unsigned size = form & READ_SIZE;
    if (offset >= f->in->bytes.size || size > f->in->bytes.size - offset)
        return UNDEFINED;
    const uint8_t *bytes = bytes_at(f, offset);
    if (!bytes)
        return UNKNOWN;
    int64_t number = 0;
    for (unsigned i = 0; i < size; i++) {
        uint8_t byte = bytes[form & READ_BIG_ENDIAN ? i : size - 1 - i];
        bool is_negative = i == 0 && (form & READ_SIGNED) && byte >= 0x80;
        number = number * 256 + byte - (is_negative ? 256 : 0);
    }
    return number_value(number);
}

static const char *external_text(const file_facts *f, yara_external which)
{
    static const char *const type_names[KIND_COUNT] = {
        [KIND_PE] = "EXE",    [KIND_ELF] = "ELF",     [KIND_MACHO] = "MACHO", [KIND_OLE2] = "OLE",
        [KIND_PDF] = "PDF",   [KIND_IMAGE] = "IMAGE", [KIND_FLASH] = "SWF",   [KIND_JAVA] = "CLASS",
        [KIND_HTML] = "HTML", [KIND_MAIL] = "EML"};
    if (which == EXTERNAL_FILETYPE)
        return type_names[f->in->kind];
    if (which == EXTERNAL_OWNER) {
        const uint64_t *user =
            f->owner < 0 ? NULL : map_find(&f->users->name_of, (uint64_t)f->owner + 1);
        return user ? (const char *)f->users->names.items + *user : NULL;
    }
    const findings *report = f->report;
    const char *path = report->member.count ? buffer_text(&report->member) : report->request.path;
    if (!path || which == EXTERNAL_FILEPATH)
        return path;
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    return which == EXTERNAL_FILENAME ? name : strrchr(name, '.');
}

yara_value external_value(const file_facts *f, yara_external which)
{
    const char *text = external_text(f, which);
    return text_value(slice_of(text ? text : ""));
}
