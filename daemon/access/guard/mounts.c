/* Finds the mounts that show guarded folders. It goes by the table alone, and touches none of them.
 */
#include <sys/fanotify.h>
#include <sys/sysmacros.h>

#include "base/io.h"
#include "base/map.h"
#include "base/text.h"
#include "daemon/access/guard/territory.h"
#include "daemon/common/exclude.h"
#include "daemon/common/locations.h"
#include "daemon/common/watch_globs.h"

#define KERNEL_TYPES                                                                           \
    "autofs binfmt_misc bpf cgroup cgroup2 configfs debugfs devpts devtmpfs efivarfs fusectl " \
    "hugetlbfs mqueue nsfs proc pstore rpc_pipefs securityfs selinuxfs sysfs tracefs"
#define STACKED_TYPES "ecryptfs overlay"
#define REMOTE_TYPES \
    "9p afs ceph cifs coda fuse fuseblk gfs2 gpfs lustre nfs nfs4 ocfs2 smb3 vboxsf virtiofs"

typedef struct {
    char *path;
    slice type;
    dev_t device;
    slice line;
} table_row;

typedef VECTOR(table_row) mount_table;

/* The table writes a space and the like as \ooo. To be freed. */
static char *unescape(slice text)
{
    char *plain = must_have(calloc(1, text.length + 1));
    for (size_t at = 0, length = 0; at < text.length; at++) {
        const char *c = &text.text[at];
        bool is_escape = *c == '\\' && at + 3 < text.length;
        plain[length++] = (char)(is_escape ? (c[1] & 7) << 6 | (c[2] & 7) << 3 | (c[3] & 7) : *c);
        at += is_escape ? 3 : 0;
    }
    return plain;
}

/* A line is like "36 35 98:0 / /srv rw shared:1 - ext4 /dev/sda1 rw". */
static void add_row(mount_table *table, slice line)
{
    enum { DEVICE = 2, MOUNT_POINT = 4, REST = 5 };
    slice field[REST + 1];
    uint64_t major = 0;
    uint64_t minor = 0;
    if (slice_split(line, ' ', field, COUNT_OF(field)) != COUNT_OF(field))
        return;
    const char *dash =
        (const char *)find_bytes((const uint8_t *)field[REST].text, field[REST].length, " - ");
    if (!dash)
        return;
    slice_take_number(&field[DEVICE], &major);
    slice_take(&field[DEVICE], ":");
    slice_take_number(&field[DEVICE], &minor);
    PUSH(table, (table_row){unescape(field[MOUNT_POINT]),
                            {dash + 3, strcspn(dash + 3, " .")},
                            makedev((unsigned)major, (unsigned)minor),
                            line});
}

/* A later mount at the same place hides an earlier one. */
static bool is_hidden(const mount_table *table, const table_row *row)
{
    for (const table_row *later = row + 1; later < table->items + table->count; later++) {
        if (strcmp(later->path, row->path) == 0)
            return true;
    }
    return false;
}

static void add_mount(territory *t, const zone *z, const table_row *row)
{
    if (list_has_word(KERNEL_TYPES, row->type))
        return;
    /* It would tell us nothing of remote writes, and a server that hangs would hang the guard. */
    if (list_has_word(REMOTE_TYPES, row->type)) {
        PUSH(&t->warnings,
             format_text(
                 "block: files of %s on the network or FUSE mount %s are watched, but not blocked",
                 z->settings->path, row->path));
        return;
    }
    uint64_t mask = z->settings->blocks == BLOCK_OPEN ? FAN_OPEN_PERM : FAN_OPEN_EXEC_PERM;
    PUSH(&t->mounts,
         (guarded_mount){copy_text(row->path), row->device, slice_is(row->type, "btrfs"), mask,
                         list_has_word(STACKED_TYPES, row->type)});
}

static bool is_mounted_inside(const zone *z, const table_row *row)
{
    if (!lies_within(row->path, z->real) || strlen(row->path) <= strlen(z->real) + !*z->real)
        return false;
    if (has_wildcards(z->settings->path))
        return true;
    char *watched =
        format_text("%.*s%s", (int)z->fixed_length, z->settings->path, row->path + strlen(z->real));
    bool is_excluded = is_left_out_by(&z->settings->exclude, watched, z->fixed_length);
    free(watched);
    return !is_excluded;
}

static void add_mounts_of(territory *t, const zone *z, const mount_table *table)
{
    const table_row *holder = NULL;
    for (const table_row *row = table->items; row < table->items + table->count; row++) {
        bool holds = lies_within(*z->real ? z->real : "/", row->path);
        if (holds || lies_within(row->path, z->real))
            t->mounts_stamp = hash_bytes(row->line.text, row->line.length, t->mounts_stamp);
        if (holds && (!holder || strlen(row->path) >= strlen(holder->path)))
            holder = row;
        if (is_mounted_inside(z, row) && !is_hidden(table, row))
            add_mount(t, z, row);
    }
    if (holder)
        add_mount(t, z, holder);
    else
        PUSH(&t->warnings,
             format_text("block: %s is on no mount that /proc shows, so it is not blocked",
                         z->settings->path));
}

bool territory_find_mounts(territory *t)
{
    buffer text = {0};
    mount_table table = {0};
    (void)read_file("/proc/self/mountinfo", SIZE_MAX, &text);
    for (slice line, rest = slice_of(buffer_text(&text)); slice_cut(rest, '\n', &line, &rest);)
        add_row(&table, line);
    while (t->mounts.count)
        free(t->mounts.items[--t->mounts.count].path);
    text_list_free(&t->warnings);
    uint64_t stamp_before = t->mounts_stamp;
    t->mounts_stamp = 0;
    for (size_t i = 0; i < t->zones.count; i++) {
        if (t->zones.items[i].settings->blocks != BLOCK_OFF)
            add_mounts_of(t, &t->zones.items[i], &table);
    }
    territory_drop_what_could_hang(t);
    for (size_t i = 0; i < table.count; i++)
        free(table.items[i].path);
    VECTOR_FREE(&table);
    VECTOR_FREE(&text);
    return t->mounts_stamp != stamp_before;
}
