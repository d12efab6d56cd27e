# What crash's "bt; ps; log" shows, from drgn.
from drgn.helpers.linux.pid import for_each_task
from drgn.helpers.linux.printk import get_dmesg

print(prog.crashed_thread().stack_trace())
for task in for_each_task(prog):
    print(task.pid.value_(), task.comm.string_().decode())
print(get_dmesg(prog).decode())
