// Makes one ioctl on descriptor 3, for what busybox's stty cannot do. It needs no libc, and so is small enough to paste.
// Standard input has the request's number in 4 bytes, and then its argument, which comes back on standard output.
static long call(long number, long a, long b, long c) {
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c) : "rcx", "r11", "memory");
  return number;
}

enum { READ = 0, WRITE = 1, IOCTL = 16, EXIT = 60 };
static unsigned words[64];

void _start(void) {
  long size = call(READ, 0, (long)words, sizeof words) - 4;
  long result = call(IOCTL, 3, words[0], (long)(words + 1));
  call(WRITE, 1, (long)(words + 1), size);
  call(EXIT, -result, 0, 0);
}
