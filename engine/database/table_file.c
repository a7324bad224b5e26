#include "engine/database/table_file.h"

#include <assert.h>
#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "base/io.h"
#include "engine/database/validate.h"

enum { TABLE_ALIGNMENT = 8, IO_BLOCK = 256 * 1024 };

typedef struct {
    uint64_t offset; /* After the header. */
    uint64_t count;
} extent;

#define TABLE_EXTENT(type, name) extent name;

typedef struct {
    char magic[16];
    uint64_t version;
    table_facts facts;
    uint64_t body_size;
    uint64_t body_checksum;
    uint64_t identity;
    extent records;
    RULE_TABLES(TABLE_EXTENT)
    uint64_t header_checksum;
} table_header;

#define BODY_START sizeof(table_header)

static const char magic[16] = "sigsift image\n";

static uint64_t checksum_of(const table_header *header)
{
    return XXH3_64bits(header, offsetof(table_header, header_checksum));
}

bool table_writer_init(table_writer *writer, int fd)
{
    *writer = (table_writer){.fd = fd, .checksum = XXH3_createState()};
    if (!writer->checksum || XXH3_64bits_reset(writer->checksum) != XXH_OK)
        return false;
    return VECTOR_RESERVE(&writer->pending, IO_BLOCK);
}

void table_writer_release(table_writer *writer)
{
    XXH3_freeState(writer->checksum);
    writer->checksum = NULL;
    VECTOR_FREE(&writer->pending);
}

/* After a failure nothing more is written, and the first error is kept. */
static void write_unless_failed(table_writer *writer, const void *bytes, size_t size,
                                uint64_t offset)
{
    if (writer->error)
        return;
    if (!write_at(writer->fd, bytes, size, offset))
        writer->error = errno;
}

static void flush(table_writer *writer)
{
    buffer *pending = &writer->pending;
    XXH3_64bits_update(writer->checksum, pending->items, pending->count);
    write_unless_failed(writer, pending->items, pending->count,
                        BODY_START + writer->written - pending->count);
    pending->count = 0;
}

void table_write(table_writer *writer, const void *bytes, size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        if (writer->pending.count == IO_BLOCK)
            flush(writer);
        step = MIN(size - done, IO_BLOCK - writer->pending.count);
        buffer_append(&writer->pending, (const uint8_t *)bytes + done, step);
        writer->written += step;
    }
}

void table_write_text(table_writer *writer, slice text)
{
    table_write(writer, text.text, text.length);
    table_write(writer, "", 1);
}

static extent write_table(table_writer *writer, const void *items, size_t count, size_t item_size)
{
    static const uint8_t padding[TABLE_ALIGNMENT];
    table_write(writer, padding, round_up(writer->written, TABLE_ALIGNMENT) - writer->written);
    assert(writer->written % TABLE_ALIGNMENT == 0);
    extent written = {writer->written, count};
    table_write(writer, items, count * item_size);
    return written;
}

bool table_file_finish(table_writer *writer, const rule_set *rules, const table_facts *facts)
{
    table_header header = {
        .version = TABLE_FILE_VERSION, .facts = *facts, .records = {0, writer->written}};
    memcpy(header.magic, magic, sizeof magic);
#define WRITE_TABLE(type, name) \
    header.name = write_table(writer, rules->name.items, rules->name.count, sizeof(type));
    BYTE_TABLES(WRITE_TABLE)
    ITEM_TABLES(WRITE_TABLE)
    flush(writer);
    /* The identity leaves out the last tables, which hold the times of the source files. */
    header.identity = XXH3_64bits_digest(writer->checksum);
    FILE_TABLES(WRITE_TABLE)
    flush(writer);
    header.body_size = writer->written;
    header.body_checksum = XXH3_64bits_digest(writer->checksum);
    header.header_checksum = checksum_of(&header);
    write_unless_failed(writer, &header, sizeof header, 0);
    errno = writer->error;
    return !writer->error;
}

static bool read_header(int fd, table_header *header)
{
    if (read_at(fd, header, sizeof *header, 0) != sizeof *header)
        return false;
    if (memcmp(header->magic, magic, sizeof magic) != 0 || header->version != TABLE_FILE_VERSION)
        return false;
    if (header->header_checksum != checksum_of(header))
        return false;
    struct stat status;
    if (fstat(fd, &status) != 0)
        return false;
    uint64_t file_size = (uint64_t)status.st_size;
    return file_size >= BODY_START && file_size - BODY_START == header->body_size;
}

bool table_file_read_facts(int fd, table_facts *facts)
{
    table_header header;
    if (!read_header(fd, &header))
        return false;
    *facts = header.facts;
    return true;
}

bool table_file_is_outdated(int fd)
{
    table_header header;
    const ssize_t known = offsetof(table_header, facts);
    return read_at(fd, &header, known, 0) == known &&
           memcmp(header.magic, magic, sizeof magic) == 0 && header.version < TABLE_FILE_VERSION;
}

static bool checksum_matches(int fd, const table_header *header, uint8_t *block,
                             XXH3_state_t *state)
{
    if (XXH3_64bits_reset(state) != XXH_OK)
        return false;
    for (uint64_t at = 0; at < header->body_size; at += IO_BLOCK) {
        ssize_t got = read_at(fd, block, IO_BLOCK, BODY_START + at);
        if (got <= 0)
            return false;
        if (XXH3_64bits_update(state, block, (size_t)got) != XXH_OK)
            return false;
    }
    return XXH3_64bits_digest(state) == header->body_checksum;
}

/* Reads rather than maps, so that the pages do not become part of this process. */
static bool body_is_intact(int fd, const table_header *header)
{
    uint8_t *block = malloc(IO_BLOCK);
    XXH3_state_t *state = XXH3_createState();
    bool intact = block && state && checksum_matches(fd, header, block, state);
    XXH3_freeState(state);
    free(block);
    return intact;
}

static bool extent_fits(extent table, size_t item_size, uint64_t body_size)
{
    return table.offset % TABLE_ALIGNMENT == 0 && table.offset <= body_size &&
           table.count <= (body_size - table.offset) / item_size;
}

static bool locate_tables(const table_header *header, const uint8_t *body, rule_set *rules)
{
#define LOCATE_TABLE(type, name)                                     \
    if (!extent_fits(header->name, sizeof(type), header->body_size)) \
        return false;                                                \
    rules->name.items = (const void *)(body + header->name.offset);  \
    rules->name.count = header->name.count;
    RULE_TABLES(LOCATE_TABLE)
    LOCATE_TABLE(uint8_t, records)
    return true;
}

static bool map_tables(table_file *into, int fd, const table_header *header)
{
    size_t size = BODY_START + header->body_size;
    /* Private, since the descriptor may be writable, and the sandbox allows mprotect(). */
    uint8_t *mapping = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
    if (mapping == MAP_FAILED)
        return false;
    *into = (table_file){
        .facts = header->facts, .identity = header->identity, .mapping = mapping, .size = size};
    if (locate_tables(header, mapping + BODY_START, &into->rules))
        return true;
    table_file_unmap(into);
    return false;
}

bool table_file_map_trusted(table_file *into, int fd)
{
    table_header header;
    return read_header(fd, &header) && map_tables(into, fd, &header);
}

bool table_file_map(table_file *into, int fd)
{
    table_header header;
    if (!read_header(fd, &header) || !body_is_intact(fd, &header) || !map_tables(into, fd, &header))
        return false;
    if (rules_are_valid(&into->rules) && into->facts.longest_part == longest_part_of(&into->rules))
        return true;
    table_file_unmap(into);
    return false;
}

void table_file_unmap(table_file *mapped)
{
    if (mapped->mapping)
        munmap(mapped->mapping, mapped->size);
    mapped->mapping = NULL;
}

void table_file_trim(const table_file *mapped)
{
    (void)madvise(mapped->mapping, mapped->size, MADV_DONTNEED);
}
