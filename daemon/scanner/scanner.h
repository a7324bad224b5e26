/* The scanner process: sigsiftd runs itself again under this name, with the link as LINK_FD. */
#pragma once

#define SCANNER_NAME "sigsift-scanner"

_Noreturn void scanner_main(void);
