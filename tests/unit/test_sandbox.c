/* What the confined process can no longer do. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/scanner/sandbox.h"
#include "tests/unit/support/support.h"

typedef enum { FREE, WITHOUT_SECCOMP, SEALED } degree;
enum { WORKED = 10, REFUSED, NOT_AVAILABLE };

/* Each returns whether it got its way. `file` is one that a client might have sent. */
typedef bool attempt_fn(int file);

static bool open_a_path(int file)
{
    (void)file;
    return open("/etc/passwd", O_RDONLY | O_CLOEXEC) >= 0;
}

static bool look_at_a_path(int file)
{
    struct stat status;
    return fstatat(file, "/etc/passwd", &status, AT_EMPTY_PATH) == 0;
}

static bool make_a_socket(int file)
{
    (void)file;
    return socket(AF_UNIX, SOCK_STREAM, 0) >= 0 || socket(AF_INET, SOCK_DGRAM, 0) >= 0;
}

static bool run_a_program(int file)
{
    (void)file;
    return execl("/bin/sh", "sh", "-c", "exit 10", (char *)NULL) == 0;
}

static bool signal_the_parent(int file)
{
    (void)file;
    return kill(getppid(), 0) == 0;
}

static bool change_the_file(int file)
{
    return pwrite(file, "x", 1, 0) == 1 || ftruncate(file, 0) == 0 ||
           mmap(NULL, 1, PROT_WRITE, MAP_SHARED, file, 0) != MAP_FAILED;
}

static bool read_the_file(int file)
{
    return pread(file, &(char){0}, 1, 0) == 1;
}

static int outcome_of(attempt_fn *attempt, degree confined)
{
    int first = file_holding("data", 4);
    int file = fcntl(first, F_DUPFD_CLOEXEC, 100);
    close(first);
    pid_t child = fork();
    if (child == 0) {
        confinement state = {0};
        if (confined != FREE)
            sandbox_drop_privileges(&state);
        if (confined == SEALED)
            sandbox_seal(&state, 64 * MIB);
        _exit(confined == WITHOUT_SECCOMP && !state.landlock_abi ? NOT_AVAILABLE
              : attempt(file)                                    ? WORKED
                                                                 : REFUSED);
    }
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    close(file);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

TEST(it_can_read_what_it_is_given_and_do_little_else)
{
    attempt_fn *const forbidden[] = {open_a_path,   look_at_a_path,    make_a_socket,
                                     run_a_program, signal_the_parent, change_the_file};
    for (size_t i = 0; i < COUNT_OF(forbidden); i++) {
        assert_int_equal(outcome_of(forbidden[i], FREE), WORKED);
        assert_int_equal(outcome_of(forbidden[i], SEALED), REFUSED);
    }
    assert_int_equal(outcome_of(read_the_file, SEALED), WORKED);
}

TEST(landlock_alone_keeps_it_from_paths_and_programs)
{
    int outcome = outcome_of(open_a_path, WITHOUT_SECCOMP);
    if (outcome == NOT_AVAILABLE)
        skip();
    assert_int_equal(outcome, REFUSED);
    assert_int_equal(outcome_of(run_a_program, WITHOUT_SECCOMP), REFUSED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_can_read_what_it_is_given_and_do_little_else),
        cmocka_unit_test(landlock_alone_keeps_it_from_paths_and_programs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
