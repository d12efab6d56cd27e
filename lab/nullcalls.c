// SPDX-License-Identifier: GPL-2.0
/*
 * Passes NULL to exported kernel functions, for a throw-away QEMU guest. Each call has a thread of its
 * own, which the oops kills. nullcalls.tsv says what each function touches first.
 */
#include <linux/blk-mq.h>
#include <linux/blktrace_api.h>
#include <linux/dcache.h>
#include <linux/delay.h>
#include <linux/fs.h>
#include <linux/fsnotify_backend.h>
#include <linux/hw_random.h>
#include <linux/io.h>
#include <linux/iommu.h>
#include <linux/klist.h>
#include <linux/kthread.h>
#include <linux/libps2.h>
#include <linux/list_lru.h>
#include <linux/module.h>
#include <linux/netdevice.h>
#include <linux/netlink.h>
#include <linux/pci.h>
#include <linux/rcuwait.h>
#include <linux/sched/debug.h>
#include <linux/sched/task.h>
#include <linux/semaphore.h>
#include <linux/skbuff.h>
#include <linux/tty.h>
#include <linux/xarray.h>
#include <crypto/algapi.h>
#include <crypto/pkcs7.h>
#include <net/fib_notifier.h>
#include <net/inet_frag.h>
#include <net/netfilter/nf_log.h>
#include <net/nexthop.h>
#include <net/pkt_cls.h>
#include <net/sch_generic.h>
#include <net/xfrm.h>

#define CALLS(X) \
	X(klist_prev) \
	X(skb_abort_seq_read) \
	X(xfrm_state_update) \
	X(blk_trace_remove) \
	X(nf_log_buf_close) \
	X(inet_frag_pull_head) \
	X(rcuwait_wake_up) \
	X(pkcs7_verify, VERIFYING_MODULE_SIGNATURE) \
	X(down_trylock) \
	X(d_drop) \
	X(nexthop_find_by_id, 1) \
	X(blk_mq_start_hw_queues) \
	X(crypto_register_alg) \
	X(fsnotify_put_group) \
	X(clear_inode) \
	X(devm_ioport_map, 0, 1) \
	X(fib_notifier_ops_unregister) \
	X(xas_set_mark, XA_MARK_0) \
	X(netlink_add_tap) \
	X(dev_deactivate) \
	X(pci_dev_driver) \
	X(skb_checksum_help) \
	X(tcf_em_register) \
	X(list_lru_destroy) \
	X(sched_show_task) \
	X(blk_mq_quiesce_queue_nowait) \
	X(start_tty) \
	X(ps2_sendbyte, 0, 1) \
	X(hwrng_msleep, 1) \
	X(iommu_iova_to_phys, 0)

/* The barrier keeps the call from becoming a jump, so that the caller shows in the trace. */
#define DEFINE_CALL(function, ...) \
	static int call_##function(void *nothing) \
	{ \
		function(nothing, ##__VA_ARGS__); \
		barrier(); \
		return 0; \
	}
#pragma GCC diagnostic ignored "-Wunused-result"
CALLS(DEFINE_CALL)

#define LIST_CALL(function, ...) call_##function,
static int (*const calls[])(void *) = { CALLS(LIST_CALL) };

static int __init nullcalls_init(void)
{
	for (int i = 0; i < ARRAY_SIZE(calls); i++) {
		struct task_struct *thread = kthread_create(calls[i], NULL, "nullcall/%d", i);

		if (IS_ERR(thread))
			return PTR_ERR(thread);
		get_task_struct(thread);
		wake_up_process(thread);
		while (!READ_ONCE(thread->exit_state))
			msleep(20);
		put_task_struct(thread);
	}
	pr_info("nullcalls: done\n");
	return 0;
}
module_init(nullcalls_init);
MODULE_DESCRIPTION("NULL arguments to exported functions");
MODULE_LICENSE("GPL");
