/* Tells the kinds of file system apart that need different care. */
#pragma once

#include "base/basics.h"

typedef enum { LOCAL_FILES, REMOTE_FILES, NO_FILES } file_system_kind;

file_system_kind file_system_of(int fd);

/* Such as /proc and /sys, whose "files" are not stored anywhere, and may block or never end. */
bool is_kernel_file_system(int fd);
