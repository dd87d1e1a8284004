"""Telling people and programs about new findings: by a retained MQTT topic, and by mail, chat or a webhook.

Alerts are made from what the store holds, in threads of their own. So no job waits for one, and none is lost in a
restart.
"""
