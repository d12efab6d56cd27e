# One boot of a guest, tried again when it goes wrong. Results appear under their names only once they are whole.

BOOT_ATTEMPTS=3

# What a starved guest reports of its own accord, and QEMU's race with a kernel that patches its text.
NOISE='int3: |soft lockup|hard LOCKUP|rcu: INFO|workqueue lockup'

pack_scenario() {
	local module
	rm -rf scenario
	mkdir scenario
	echo "$script" > scenario/scenario
	for module in $modules; do "$triple-strip" -g -o "scenario/${module##*/}" "$module"; done
	{ cat initrd.cpio; archive scenario; } > boot.cpio
}

type_at_monitor() { # LOG
	[ -n "$cue" ] || return 0
	until grep -aqsE "$cue" "$1"; do
		[ ! -e boot.ended ] || return 0
		sleep 0.5
	done
	echo "$monitor"
}

run_guest() { # LOG
	rm -f "$1" boot.ended
	type_at_monitor "$1" | {
		status=0
		timeout --foreground "$time_limit" qemu-system-$qemu -accel tcg -smp "$cpus" -m 768 -nic none -display none \
			-no-reboot -kernel vmlinuz -initrd boot.cpio -append "console=$console printk.time=1 $boot_args $args" \
			-serial "file:$1" -monitor stdio $machine > /dev/null || status=$?
		touch boot.ended
		exit $status
	}
}

went_as_planned() { # LOG
	local before since
	before=$(sed '/Run \/init as init/q' "$1" | tr -d '\0')
	since=$(sed -n '/Run \/init as init/,$p' "$1" | tr -d '\0')
	grep -aqE "$expect" <<< "$since" || return 1
	if grep -aqE "Call [Tt]race|$NOISE" <<< "$before"; then return 1; fi
	grep -qE "$NOISE" <<< "$expect" || ! grep -aqE "$NOISE" <<< "$since"
}

boot() { # LOG [PATTERN THAT IT MUST ALSO HOLD]
	local attempt
	mkdir -p "${1%/*}"
	pack_scenario
	for attempt in $(seq $BOOT_ATTEMPTS); do
		if run_guest boot.log && went_as_planned boot.log && grep -aqE "${2:-.}" boot.log; then
			mv boot.log "$1"
			rm -r scenario boot.cpio boot.ended
			return
		fi
		echo "lab: $target: $1: boot $attempt of $BOOT_ATTEMPTS went wrong" >&2
	done
	tail -n 30 boot.log >&2
	fail "$1: the guest did not end with /$expect/ on its console; see $out/boot.log"
}

save_log() { # LOG
	args+=' panic=-1'
	boot "$1"
}

# Through kexec and /proc/vmcore, as kdump does.
save_kdump() { # STEM
	rm -f boot.core
	truncate -s 9G boot.core
	args+=' crashkernel=256M kdump=1 oops=panic hung_task_panic=1 panic=-1'
	machine+=' -drive file=boot.core,format=raw,if=virtio,discard=unmap,detect-zeroes=unmap'
	boot "$1.log" 'lab: vmcore-size'
	truncate -s "$(grep -aoP 'lab: vmcore-size \K\d+' "$1.log")" boot.core
	mv boot.core "$1.elf"
}

# From outside the guest, as virsh dump does. The fw_cfg driver hands VMCOREINFO to QEMU.
save_qemu_dump() { # STEM
	[ -n "$config" ] || script=$(lines 'insmod /disk/qemu_fw_cfg.ko' "$script")
	args+=' oops=panic hung_task_panic=1' machine+=' -device vmcoreinfo' cue='end Kernel panic'
	monitor=$(lines 'dump-guest-memory boot.elf' 'dump-guest-memory -z boot.flat' quit)
	rm -f boot.elf boot.flat
	boot "$1.log"
	mv -f boot.elf "$1.elf"
	mv -f boot.flat "$1.flat"
}

boot_step() { # SCENARIO FUNCTION NAME OUTPUTS
	local module inputs
	select_scenario "$1"
	inputs=$(after initrd; lines "$qemu $boot_args" "$script" "$args" "$machine" "$cue" "$monitor")
	for module in $modules; do
		build_module "$module"
		inputs+=$(after "$module")
	done
	step "$3" "$4" "$inputs" "$2" "$3"
}
