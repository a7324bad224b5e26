/*
 * Keeps an overlay from being guarded along with its layers.
 *
 * The kernel opens each file for us as it hands over the question. If that opened a file of a
 * guarded layer too, we would wait for our own answer. The table does not tell where layers lie.
 */
#include <sys/fanotify.h>

#include "daemon/access/guard/territory.h"

static bool could_hang(const guarded_mount *upper, const guarded_mount *lower)
{
    return upper->is_stacked && upper->device != lower->device && lower->mask == FAN_OPEN_PERM;
}

static bool was_guarded(const territory *t, const guarded_mount *mount)
{
    for (size_t i = 0; i < t->ever_guarded.count; i++) {
        const guarded_mount *other = &t->ever_guarded.items[i];
        if (other->device == mount->device && other->mask == mount->mask &&
            other->is_stacked == mount->is_stacked)
            return true;
    }
    return false;
}

static bool admit(territory *t, guarded_mount mount)
{
    for (size_t i = 0; i < t->ever_guarded.count; i++) {
        const guarded_mount *other = &t->ever_guarded.items[i];
        if (could_hang(&mount, other) || could_hang(other, &mount))
            return false;
    }
    mount.path = NULL;
    if (!was_guarded(t, &mount))
        PUSH(&t->ever_guarded, mount);
    return true;
}

void territory_drop_what_could_hang(territory *t)
{
    t->starts_afresh = true;
    for (size_t i = 0; i < t->mounts.count; i++)
        t->starts_afresh &= !was_guarded(t, &t->mounts.items[i]);
    if (t->starts_afresh)
        t->ever_guarded.count = 0;
    for (size_t i = 0; i < t->mounts.count; i++) {
        if (!t->mounts.items[i].is_stacked)
            (void)admit(t, t->mounts.items[i]);
    }
    size_t kept = 0;
    for (size_t i = 0; i < t->mounts.count; i++) {
        guarded_mount mount = t->mounts.items[i];
        if (admit(t, mount)) {
            t->mounts.items[kept++] = mount;
            continue;
        }
        PUSH(&t->warnings,
             format_text("block: files on the mount %s are watched, but not blocked, since an "
                         "overlay cannot be guarded along with another file system",
                         mount.path));
        free(mount.path);
    }
    t->mounts.count = kept;
}
