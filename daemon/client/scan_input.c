#include "daemon/client/scan_input.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/exclude.h"
#include "daemon/common/file_walk.h"
#include "daemon/common/locations.h"

bool exclude_folders(scan_input *in, const char *expression)
{
    regex_t compiled;
    int status = regcomp(&compiled, expression, REG_EXTENDED | REG_NOSUB);
    if (status == 0) {
        PUSH(&in->excluded_folders, compiled);
        return true;
    }
    char cause[200];
    regerror(status, &compiled, cause, sizeof cause);
    complain("--exclude-dir \"%s\": %s; for a glob, use --exclude", expression, cause);
    return false;
}

static int copy_to_temporary_file(int from)
{
    int fd = open_nameless(NULL);
    char block[64 * KIB];
    while (fd >= 0) {
        ssize_t got = read_fully(from, block, sizeof block);
        if (got == 0)
            break;
        if (got < 0 || !write_fully(fd, block, (size_t)got))
            close_fd(&fd);
    }
    return fd;
}

/* `find | sigsift scan -` is an easy mistake, and its `clean` would be taken for all the files'. */
static void warn_if_it_is_a_list(int fd)
{
    char first[PATH_MAX] = "";
    ssize_t got = read_at(fd, first, sizeof first - 1, 0);
    size_t length = strcspn(first, "\n");
    first[length] = '\0';
    if ((ssize_t)length < got && access(first, F_OK) == 0)
        complain("standard input looks like a list of files, but is itself being scanned; to scan "
                 "those files, use --files-from -");
}

/* The daemon takes only regular files, so that no client can keep a scanner thread waiting. */
bool take_standard_input(scan_input *in)
{
    struct stat status;
    if (stat_fd(STDIN_FILENO, &status) && S_ISREG(status.st_mode))
        in->input_fd = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    else
        in->input_fd = copy_to_temporary_file(STDIN_FILENO);
    if (in->input_fd < 0) {
        const char *folder = getenv("TMPDIR");
        complain(
            "cannot copy standard input to a temporary file in %s: %s; TMPDIR names the folder",
            folder && *folder ? folder : "/tmp", strerror(errno));
        return false;
    }
    warn_if_it_is_a_list(in->input_fd);
    return true;
}

bool is_standard_input(const char *path)
{
    return strcmp(path, "-") == 0 || strcmp(path, "/dev/stdin") == 0;
}

static void scan_standard_input(scan_input *in, const char *path)
{
    struct stat status;
    if (in->input_fd >= 0 && stat_fd(in->input_fd, &status))
        session_scan(in->session, &(file_to_send){path, "-", in->input_fd, (uint64_t)status.st_size,
                                                  .is_stream = true});
    else
        session_fail(in->session, path, "standard input can be scanned only once");
    in->input_fd = -1;
}

/* The result is to be freed. */
static char *full_path_of(scan_input *in, const char *path)
{
    if (!in->here && path[0] != '/')
        in->here = absolute_path(NULL, ".");
    return absolute_path(in->here, path);
}

static bool is_excluded_folder(const scan_input *in, const char *path)
{
    for (size_t i = 0; i < in->excluded_folders.count; i++) {
        if (regexec(&in->excluded_folders.items[i], path, 0, NULL, 0) == 0)
            return true;
    }
    return false;
}

static bool has_excludes(const scan_input *in)
{
    return in->excludes.count || in->excluded_folders.count;
}

/* A pattern may be written from the scanned folder, from the working folder or from the root. */
static bool is_excluded(void *user, const char *path, bool is_folder)
{
    scan_input *in = user;
    char *full = full_path_of(in, path);
    bool excluded = is_excluded_by(&in->excludes, full, in->root_length);
    if (path[0] != '/')
        excluded |= is_excluded_by(&in->excludes, full, strlen(in->here));
    if (is_folder)
        excluded |= is_excluded_folder(in, full) || is_excluded_folder(in, path);
    free(full);
    return excluded;
}

static bool is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

/* For a path that is not met in a walk. "." and ".." are never meant, not even by ".*". */
static bool is_excluded_itself(scan_input *in, const char *path)
{
    char *below_root = absolute_path("/", path);
    bool has_name = strcmp(below_root, "/") != 0 && !has_suffix(below_root, "/..");
    free(below_root);
    in->root_length = 0;
    return has_excludes(in) && has_name && is_excluded(in, path, is_folder(path));
}

static void scan_tree(scan_input *in, const char *path)
{
    scan_session *session = in->session;
    char *root = full_path_of(in, path);
    in->root_length = strlen(root);
    free(root);
    file_walk walk;
    file_walk_begin(&walk, path);
    walk.stays_on_file_system = in->stays_on_file_system;
    walk.excludes = has_excludes(in) ? is_excluded : NULL;
    walk.user = in;
    for (walked_file file; session_goes_on(session) && file_walk_next(&walk, &file);) {
        /* The daemon's journal needs a path that means something there too. */
        char *full = file.path[0] == '/' ? NULL : full_path_of(in, file.path);
        if (file.fd >= 0)
            session_scan(session,
                         &(file_to_send){file.path, full ? full : file.path, file.fd, file.size});
        else
            session_fail(session, file.path, file.error);
        free(full);
    }
    session->out.passed_over += walk.passed_over;
    session->out.excluded += walk.excluded;
    file_walk_end(&walk);
}

void scan_named(scan_input *in, const char *path)
{
    if (is_standard_input(path))
        scan_standard_input(in, path);
    else if (is_excluded_itself(in, path))
        in->session->out.excluded++;
    else
        scan_tree(in, path);
}

static bool lies_in_excluded_folder(scan_input *in, const char *path)
{
    char *above = copy_text(path);
    bool excluded = false;
    for (char *slash; has_excludes(in) && !excluded && (slash = strrchr(above, '/'));) {
        *slash = '\0';
        excluded = is_excluded_itself(in, above);
    }
    free(above);
    return excluded;
}

/* `find` names a folder and then all that it holds, which the walk has already met. */
static bool was_met_in_walk(const scan_input *in, const char *path)
{
    if (!lies_within(path, in->listed_folder))
        return false;
    char *real = realpath(path, NULL);
    char *folder = realpath(in->listed_folder, NULL);
    bool was_met = real && lies_within(real, folder) && !in->stays_on_file_system;
    free(real);
    free(folder);
    return was_met;
}

static void scan_list_entry(scan_input *in, const char *path)
{
    if (!*path || was_met_in_walk(in, path))
        return;
    if (is_excluded_itself(in, path) || lies_in_excluded_folder(in, path)) {
        in->session->out.excluded++;
        return;
    }
    if (is_folder(path))
        replace_text(&in->listed_folder, copy_text(path));
    scan_tree(in, path);
}

/* What is already under way is finished first, if the list's writer keeps us waiting. */
static ssize_t read_more(scan_input *in, int fd, buffer *text)
{
    struct pollfd list = {fd, POLLIN, 0};
    if (poll(&list, 1, 0) == 0) {
        session_finish(in->session);
        fflush(stdout);
    }
    while (session_goes_on(in->session) && poll(&list, 1, 1000) <= 0)
        continue;
    if (!session_goes_on(in->session))
        return 0;
    must(VECTOR_RESERVE(text, 64 * KIB + 1));
    ssize_t got = read(fd, text->items + text->count, 64 * KIB);
    text->count += (size_t)MAX(got, 0);
    return got;
}

/* Takes the whole entries from the front of `text`. False if one holds a NUL. */
static bool scan_whole_entries(scan_input *in, buffer *text, char separator)
{
    slice rest = {(const char *)text->items, text->count};
    for (slice entry, after;
         session_goes_on(in->session) && slice_cut(rest, separator, &entry, &after); rest = after) {
        if (memchr(entry.text, '\0', entry.length))
            return false;
        char *path = must_have(strndup(entry.text, entry.length));
        scan_list_entry(in, path);
        free(path);
    }
    memmove(text->items, rest.text, rest.length);
    text->count = rest.length;
    return true;
}

bool scan_listed(scan_input *in, int fd, const char *name, char separator)
{
    buffer text = {0};
    ssize_t got = 1;
    bool is_sound = true;
    while (got > 0 && is_sound) {
        got = read_more(in, fd, &text);
        if (got == 0)
            PUSH(&text, (uint8_t)separator); /* The last entry may lack its own. */
        if (got >= 0)
            is_sound = scan_whole_entries(in, &text, separator);
    }
    if (got < 0)
        complain("cannot read the list %s: %s", name, strerror(errno));
    else if (!is_sound)
        complain("the list %s has NUL bytes in it; if they part its paths, add --null", name);
    VECTOR_FREE(&text);
    return got == 0 && is_sound;
}

void scan_input_release(scan_input *in)
{
    text_list_free(&in->excludes);
    for (size_t i = 0; i < in->excluded_folders.count; i++)
        regfree(&in->excluded_folders.items[i]);
    VECTOR_FREE(&in->excluded_folders);
    close_fd(&in->input_fd);
    free(in->here);
    free(in->listed_folder);
}
