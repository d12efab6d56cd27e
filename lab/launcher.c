// SPDX-License-Identifier: GPL-2.0
/*
 * /init for a guest with no shell, built on the kernel's nolibc. It runs the scenarios that are
 * a list of "crashlab FAULT", "provoke REPORT", "insmod FILE ARGUMENT", "echo TEXT > FILE" and "sleep SECONDS".
 */

static void write_file(const char *path, const char *text)
{
	write(open(path, O_WRONLY), text, strlen(text));
}

static void insmod(const char *path, const char *arguments)
{
	int file = open(path, O_RDONLY);
	long error = my_syscall3(__NR_finit_module, file, arguments, 0);

	if (error)
		printf("lab: cannot load %s: error %ld\n", path, error);
}

static void run(char **word)
{
	char report[64] = "report=";

	if (!strcmp(word[0], "crashlab")) {
		insmod("/crashlab.ko", "");
		write_file("/proc/crashlab", word[1]);
	} else if (!strcmp(word[0], "provoke")) {
		strlcat(report, word[1], sizeof(report));
		insmod("/provoke.ko", report);
	} else if (!strcmp(word[0], "insmod")) {
		insmod(word[1], word[2]);
	} else if (!strcmp(word[0], "echo")) {
		write_file(word[3], word[1]);
	} else if (!strcmp(word[0], "sleep")) {
		sleep(atoi(word[1]));
	}
}

int main(void)
{
	static char script[1024];
	char *word[4] = { script };
	int count = 1;

	mount("proc", "/proc", "proc", 0, NULL);
	read(open("/scenario", O_RDONLY), script, sizeof(script) - 1);
	for (char *at = script; *at; at++) {
		if (*at == ' ' && count < 4) {
			*at = '\0';
			word[count++] = at + 1;
		} else if (*at == '\n') {
			*at = '\0';
			if (!fork()) { /* an oops kills only the child */
				run(word);
				exit(0);
			}
			wait(NULL);
			word[0] = at + 1;
			count = 1;
		}
	}
	sleep(1);
	return reboot(LINUX_REBOOT_CMD_POWER_OFF);
}
