"""Keeping a fleet agent in step with its hosts over MQTT, whatever the broker dropped.

The fleet agent (`requester`) asks each host for its firing alerts and for the changes to its
history since a cursor. The host (`responder`) answers. Any message may be lost or come twice: the
cursor is saved with the sessions, so the fleet agent simply asks again.
"""
