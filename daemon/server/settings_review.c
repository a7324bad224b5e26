#include "daemon/server/settings_review.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/io.h"
#include "base/text.h"
#include "daemon/common/exclude.h"
#include "daemon/common/file_systems.h"
#include "daemon/common/locations.h"
#include "daemon/common/watch_globs.h"

#define NOTE(found, ...) PUSH(found, format_text(__VA_ARGS__))

static bool has_access(const char *path, int rights)
{
    return faccessat(AT_FDCWD, path, rights, AT_EACCESS) == 0;
}

static bool is_program(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && has_access(path, X_OK);
}

static bool can_run(const char *program)
{
    if (strchr(program, '/'))
        return is_program(program);
    bool is_found = false;
    slice folder;
    const char *folders = getenv("PATH");
    for (slice rest = slice_of(folders ? folders : "/bin:/usr/bin"); rest.length && !is_found;) {
        slice_cut(rest, ':', &folder, &rest);
        char *path = format_text("%.*s/%s", (int)folder.length, folder.text, program);
        is_found = is_program(path);
        free(path);
    }
    return is_found;
}

static void review_hit_command(const config *settings, text_list *found)
{
    if (settings->hit_command.count == 0)
        return;
    if (!can_run(settings->hit_command.items[0]))
        NOTE(found, "hit_command: %s is not a program that the daemon can run",
             settings->hit_command.items[0]);
    if (settings->watch.count == 0 && !settings->journal_requests)
        NOTE(found, "hit_command never runs, since nothing is watched and journal_requests is off");
}

/* Globs that exclude two names with nothing in common are taken to exclude every name. */
static bool excludes_everything(const watch_config *root)
{
    static const char *const unlike_names[] = {"q", "Z9.x-y"};
    bool excluded = true;
    for (size_t i = 0; i < COUNT_OF(unlike_names); i++) {
        char *path = absolute_path(root->path, unlike_names[i]);
        excluded &= is_excluded_by(&root->exclude, path, strlen(root->path));
        free(path);
    }
    return excluded;
}

static void review_quarantine(const config *settings, const watch_config *root, text_list *found)
{
    if (!has_access(root->path, W_OK) && errno != ENOENT)
        NOTE(found,
             "on_hit: quarantine cannot remove files from %s (%s); under systemd, name it in "
             "the drop-in quarantine.conf",
             root->path, strerror(errno));
    for (size_t i = 0; i < settings->signatures.count; i++) {
        const char *source = settings->signatures.items[i];
        bool is_in_watched_tree =
            lies_within(source, root->path) && !lies_within(source, settings->state_dir);
        if (is_in_watched_tree && !is_left_out_by(&root->exclude, source, strlen(root->path)))
            NOTE(found, "on_hit: quarantine could take the signatures in %s; exclude them", source);
    }
}

static void review_watched(const config *settings, const watch_config *root, text_list *found)
{
    int fd = open(root->path, O_PATH | O_CLOEXEC);
    if (fd >= 0 && is_kernel_file_system(fd))
        NOTE(found, "watch: %s is on one of the kernel's own file systems, which are never scanned",
             root->path);
    close_fd(&fd);
    for (size_t i = 0; i < root->exclude.count; i++) {
        const char *glob = root->exclude.items[i];
        if (slice_starts_with(slice_of(glob), "../"))
            NOTE(found, "exclude: \"%s\" matches nothing; write the path from %s without dots",
                 glob, root->path);
    }
    if (excludes_everything(root))
        NOTE(found, "exclude leaves nothing to watch in %s", root->path);
    if (root->quarantines)
        review_quarantine(settings, root, found);
}

/* The first match with a fault stands for all, since there may be thousands. */
static void review_each_match(const config *settings, const watch_config *root, text_list *found)
{
    text_list matches = folders_matching(root->path);
    if (matches.count == 0)
        review_watched(settings, root, found);
    for (size_t i = 0, before = found->count; i < matches.count && found->count == before; i++) {
        watch_config match = *root;
        match.path = matches.items[i];
        review_watched(settings, &match, found);
    }
    text_list_free(&matches);
}

/* Mail filters that were told the old path would find nothing there, or be locked out. */
static void review_activated_socket(const config *settings, const accounts *named, text_list *found)
{
    struct stat status;
    if (!settings->socket)
        return;
    if (stat(settings->socket, &status) != 0) {
        if (errno == ENOENT)
            NOTE(found, "socket: systemd does not listen on %s; add it to sigsift.socket",
                 settings->socket);
        return;
    }
    bool is_mode_set = settings->socket_mode != config_defaults().socket_mode;
    if (is_mode_set && (status.st_mode & 0777) != settings->socket_mode)
        NOTE(found, "socket_mode has no effect on a socket from systemd; set SocketMode= in "
                    "sigsift.socket");
    if (named->socket_group >= 0 && status.st_gid != named->socket_group)
        NOTE(found, "socket_group has no effect on a socket from systemd; set SocketGroup= in "
                    "sigsift.socket");
}

static void review_socket(const config *settings, text_list *found)
{
    uint64_t mode = settings->socket_mode;
    if (!(mode & 0222))
        NOTE(found,
             "socket_mode %04lo lets only root connect, since connecting needs the right to write",
             mode);
    else if (settings->admin_group && !(mode & 0022))
        NOTE(found, "socket_mode %04lo keeps the members of admin_group from connecting", mode);
    else if (settings->socket_group && !(mode & 0020))
        NOTE(found, "socket_mode %04lo keeps the members of socket_group from connecting", mode);
}

text_list review_settings(const config *settings, const accounts *named, bool is_activated)
{
    text_list found = {0};
    for (size_t i = 0; i < settings->warnings.count; i++)
        PUSH(&found, copy_text(settings->warnings.items[i]));
    if (settings->quarantines && settings->watch.count == 0)
        NOTE(&found,
             "on_hit: quarantine does nothing, since it is for watched folders and there are none");
    for (size_t i = 0; i < settings->watch.count; i++)
        review_each_match(settings, &settings->watch.items[i], &found);
    for (size_t i = 0; i < settings->feeds.count; i++) {
        const feed_config *feed = &settings->feeds.items[i];
        if (feed->key && !has_access(feed->key, R_OK))
            NOTE(&found, "feed %s cannot be updated, since its key %s cannot be read: %s",
                 feed->name, feed->key, strerror(errno));
    }
    review_hit_command(settings, &found);
    review_socket(settings, &found);
    if (is_activated)
        review_activated_socket(settings, named, &found);
    return found;
}
