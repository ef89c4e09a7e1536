"""GStreamer's RTSP server on loopback, for the system's Python, which has its bindings.

    gstreamer_camera.py PORT LAUNCH_LINE [--auth basic|digest] [--only udp|tcp] [--loss SHARE]

It prints its port, and serves /camera until its standard input closes.
"""

import argparse
import os
import random
import sys
import threading

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

LOOPBACK, USER, PASSWORD = "127.0.0.1", "admin", "s3cr@t:1"
SPARED = 30  # Packets at the start, so that there is a first picture.


def require_login(server, factory, method):
    auth, token = GstRtspServer.RTSPAuth(), GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", "viewer")
    if method == "basic":
        auth.add_basic(GstRtspServer.RTSPAuth.make_basic(USER, PASSWORD), token)
    else:
        auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
        auth.add_digest(USER, PASSWORD, token)
    server.set_auth(auth)
    permissions = GstRtspServer.RTSPPermissions()
    for right in ("access", "construct"):
        permissions.add_permission_for_role("viewer", f"media.factory.{right}", True)
    factory.set_permissions(permissions)


def lose_packets(factory, media, share):
    chance, count = random.Random(1), iter(range(sys.maxsize))

    def one(pad, info):
        is_lost = next(count) > SPARED and chance.random() < share
        return Gst.PadProbeReturn.DROP if is_lost else Gst.PadProbeReturn.OK

    def several(pad, info):
        buffers = info.get_buffer_list()
        for index in range(buffers.length()):
            pad.push(buffers.get(index))
        return Gst.PadProbeReturn.DROP

    pad = media.get_element().get_by_name("pay0").get_static_pad("src")
    pad.add_probe(Gst.PadProbeType.BUFFER, one)
    pad.add_probe(Gst.PadProbeType.BUFFER_LIST, several)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("port")
    parser.add_argument("launch")
    parser.add_argument("--auth")
    parser.add_argument("--only")
    parser.add_argument("--loss", type=float)
    args = parser.parse_args()
    Gst.init(None)
    server = GstRtspServer.RTSPServer(address=LOOPBACK, service=args.port)
    factory, pool = GstRtspServer.RTSPMediaFactory(), GstRtspServer.RTSPAddressPool()
    pool.add_range(LOOPBACK, LOOPBACK, 20000, 30000, 0)
    factory.set_address_pool(pool)
    factory.set_launch(f"( {args.launch} )")
    if args.auth:
        require_login(server, factory, args.auth)
    if args.only:
        factory.set_protocols(getattr(GstRtsp.RTSPLowerTrans, args.only.upper()))
    if args.loss:
        factory.connect("media-configure", lose_packets, args.loss)
    server.get_mount_points().add_factory("/camera", factory)
    server.attach(None)
    print(server.get_bound_port(), flush=True)
    threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()
    GLib.MainLoop().run()


if __name__ == "__main__":
    main()
