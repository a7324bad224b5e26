#include "daemon/quarantine/item.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>

#include "base/io.h"
#include "base/map.h"

enum { COPY_STEP = 256 * 1024, LONGEST_RECORD = 64 << 20 };

static const char version_line[] = "sigsift quarantine 1\n";

bool item_read_record(stored_item *item, problem *why)
{
    buffer text = {0};
    slice line = {0};
    bool has_line = false;
    for (size_t size = 4 * KIB; !has_line && size <= LONGEST_RECORD; size *= 4) {
        must(VECTOR_RESERVE(&text, size));
        ssize_t got = read_at(item->fd, text.items, size, 0);
        slice rest = {(const char *)text.items, (size_t)MAX(got, 0)};
        if (!slice_take(&rest, version_line))
            break;
        has_line = slice_cut(rest, '\n', &line, &rest);
    }
    item->record = has_line ? parse_object(line) : NULL;
    item->content_offset = strlen(version_line) + line.length + 1;
    VECTOR_FREE(&text);
    if (get_text(item->record, "path")[0] != '/')
        return FAIL(why, "its record is damaged, or was written by a newer sigsift");
    return true;
}

static bool is_item_id(const char *text)
{
    return strlen(text) == QUARANTINE_ID_LENGTH &&
           strspn(text, "0123456789abcdef") == QUARANTINE_ID_LENGTH;
}

bool item_open(stored_item *item, const char *store, const char *id, problem *why)
{
    static const char *const endings[] = {"item", "new"};
    static const char no_such_item[] = "there is no such item; see `sigsift quarantine list`";
    *item = (stored_item){.fd = -1};
    if (!is_item_id(id))
        return FAIL(why, "%s", no_such_item);
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        free(item->path);
        item->path = format_text("%s/%s.%s", store, id, endings[i]);
        item->fd = open(item->path, O_RDONLY | O_CLOEXEC);
        if (item->fd >= 0)
            return item_read_record(item, why);
        if (errno != ENOENT)
            return FAIL(why, "%s", strerror(errno));
    }
    return FAIL(why, "%s", no_such_item);
}

void item_close(stored_item *item)
{
    close_fd(&item->fd);
    json_decref(item->record);
    free(item->path);
}

bool item_write_record(stored_item *item)
{
    buffer text = {0};
    PRINT(&text, "%s", version_line);
    append_json_line(&text, item->record);
    item->content_offset = text.count;
    bool written = write_at(item->fd, text.items, text.count, 0);
    VECTOR_FREE(&text);
    return written;
}

static void flip(uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)~bytes[i];
}

bool copy_flipped(int from, uint64_t from_offset, int to, uint64_t to_offset, uint64_t size,
                  bool input_is_plain, content_digest *digest)
{
    uint8_t *block = must_have(malloc(COPY_STEP));
    EVP_MD_CTX *sha256 = must_have(EVP_MD_CTX_new());
    must(EVP_DigestInit_ex2(sha256, EVP_sha256(), NULL));
    bool copied = true;
    for (uint64_t done = 0; copied && done < size; done += COPY_STEP) {
        size_t step = MIN(size - done, COPY_STEP);
        errno = ENODATA;
        if (read_at(from, block, step, from_offset + done) != (ssize_t)step) {
            copied = false;
            break;
        }
        if (input_is_plain)
            must(EVP_DigestUpdate(sha256, block, step));
        flip(block, step);
        if (!input_is_plain)
            must(EVP_DigestUpdate(sha256, block, step));
        copied = write_at(to, block, step, to_offset + done);
    }
    int cause = errno;
    must(EVP_DigestFinal_ex(sha256, block, NULL));
    hex_encode(block, 32, digest->hex);
    EVP_MD_CTX_free(sha256);
    free(block);
    errno = cause;
    return copied;
}

char *restored_mark(const char *store, const char *path, const char *sha256)
{
    return format_text("%s/restored/%016lx-%s", store, hash_text(path, 0), sha256);
}
