#include "daemon/quarantine/attributes.h"

#include <errno.h>
#include <linux/limits.h>
#include <sys/xattr.h>

#include "daemon/work/log.h"

enum { MOST_BYTES = 1 << 20 }; /* Of all values together. */

static const char acl_name[] = "system.posix_acl_access";

static char *to_hex(const void *bytes, size_t size)
{
    char *hex = must_have(malloc(2 * size + 1));
    hex_encode(bytes, size, hex);
    return hex;
}

static bool save_attribute(json_t *attributes, int fd, const char *name, size_t *room)
{
    uint8_t *value = must_have(malloc(XATTR_SIZE_MAX));
    ssize_t size = fgetxattr(fd, name, value, MIN(*room + 1, XATTR_SIZE_MAX));
    bool fits = size >= 0 && (size_t)size <= *room;
    if (fits) {
        char *hex_name = to_hex(name, strlen(name));
        char *hex_value = to_hex(value, (size_t)size);
        put_text(attributes, hex_name, hex_value);
        *room -= (size_t)size;
        free(hex_name);
        free(hex_value);
    }
    free(value);
    return fits;
}

json_t *attributes_of(int fd, const char *id)
{
    json_t *attributes = must_have(json_object());
    char *names = must_have(malloc(XATTR_LIST_MAX));
    ssize_t size = flistxattr(fd, names, XATTR_LIST_MAX);
    bool is_whole = size >= 0 || errno == ENOTSUP;
    size_t room = MOST_BYTES;
    for (ssize_t at = 0; at < size; at += (ssize_t)strlen(names + at) + 1)
        is_whole &= save_attribute(attributes, fd, names + at, &room);
    if (!is_whole)
        log_line(LOG_WARNING, "quarantine item %s lacks some of its file's extended attributes",
                 id);
    free(names);
    return attributes;
}

/* The bytes, with a NUL after them. To be freed. */
static char *from_hex(slice hex)
{
    char *bytes = must_have(calloc(1, hex.length / 2 + 1));
    (void)hex_decode(hex, (uint8_t *)bytes);
    return bytes;
}

static void apply_some(int fd, json_t *attributes, const char *id, bool wants_acl)
{
    for (void *at = json_object_iter(attributes); at; at = json_object_iter_next(attributes, at)) {
        slice hex_value = slice_of(get_text(attributes, json_object_iter_key(at)));
        char *name = from_hex(slice_of(json_object_iter_key(at)));
        char *value = from_hex(hex_value);
        bool is_acl = strcmp(name, acl_name) == 0;
        if (is_acl == wants_acl && fsetxattr(fd, name, value, hex_value.length / 2, 0) != 0)
            log_line(LOG_WARNING, "quarantine item %s cannot get its attribute %s back: %s", id,
                     name, strerror(errno));
        free(name);
        free(value);
    }
}

void attributes_apply(int fd, json_t *attributes, const char *id)
{
    if (!json_is_object(attributes))
        return;
    (void)fremovexattr(fd, acl_name);
    /* The ACL comes last, since it may forbid us to set the others. */
    apply_some(fd, attributes, id, false);
    apply_some(fd, attributes, id, true);
}
